//! What each peer shows of amrd.

mod baresip;
mod browser;
mod c_library;
mod call_flows;
mod frame_files;
mod gstreamer;
mod handset;
mod harness;
mod in_call;
mod kernel;
mod libsrtp;
mod ng_options;
mod parties;
mod quality;
mod registrar;
mod relaying;
mod rtpengine;
mod sound_calls;
mod sound_devices;
mod sound_figures;
mod sound_settings;
mod systemd;
mod trunk;
mod tshark;
mod tutorial;
mod webrtc;
