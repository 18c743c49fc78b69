//! AMR and AMR-WB frames as octets. No I/O.
