//! The built-in checks, a file for each group.

mod declarations;
mod dtx;
mod echo;
mod flows;
mod hold;
mod impairments;
mod modes;
mod offer;
mod payload;
mod payload_options;
mod relay;
mod repack;
mod rtcp;
mod services;
mod transport;
mod untidy;
mod vectors;

use amr_codec::Band;

use super::Check;

const BANDS: [(Band, &str); 2] = [(Band::Narrow, "amr"), (Band::Wide, "amr-wb")];
const OFFER_ANSWER: &str = "RFC 4867 8.3.1";

pub fn built_in() -> Vec<Check> {
    let groups = [
        offer::checks,
        declarations::checks,
        untidy::checks,
        hold::checks,
        payload::checks,
        payload_options::checks,
        modes::checks,
        dtx::checks,
        transport::checks,
        vectors::checks,
        relay::checks,
        repack::checks,
        flows::checks,
        services::checks,
    ];
    groups.iter().flat_map(|group| group()).collect()
}
