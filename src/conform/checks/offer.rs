//! The parameters of RFC 4867 8.3.1 that bind both sides: the layout and the mode-set.

use amr_codec::Band;

use super::OFFER_ANSWER;
use crate::conform::check::Level::{Must, Should};
use crate::conform::check::Need::{Answer, Talk};
use crate::conform::check::{Check, Outcome, Stop, require};
use crate::conform::speech::Clip;
use crate::conform::trial::Trial;
use crate::conform::wire::{Format, Layout, audio};

pub fn checks() -> Vec<Check> {
    [returned(), mode_sets()].into_iter().flatten().collect()
}

/// Every type that the answer keeps has the layout and the mode-set that it was offered with.
pub fn kept(trial: &mut Trial<'_>, offer: &str) -> Outcome {
    trial.offer(offer)?;
    for offered in trial
        .offered
        .formats()
        .iter()
        .filter(|format| format.layout().is_some())
    {
        for answered in trial
            .answer
            .formats()
            .iter()
            .filter(|format| format.number == offered.number)
        {
            let keeps_set =
                offered.mode_set().is_none() || offered.mode_set() == answered.mode_set();
            require!(
                answered.is_like(offered) && keeps_set,
                "an answer of {answered}, to {offered}"
            );
        }
    }
    Ok(())
}

fn returned() -> Vec<Check> {
    let cases = [
        ("octet-align-returned", "", "octet-align=1"),
        ("octet-align-zero-returned", "", "octet-align=0"),
        ("octet-align-not-added", "", "mode-change-capability=2"),
        ("crc-returned", "", "octet-align=1;crc=1"),
        (
            "robust-sorting-returned",
            "",
            "octet-align=1;robust-sorting=1",
        ),
        ("interleaving-returned", "", "octet-align=1;interleaving=6"),
        ("channels-returned", "/2", "octet-align=1"),
    ];
    let check = |(name, channels, fmtp): (&str, &'static str, &'static str)| {
        let expectation = format!(
            "A type offered as `AMR{channels}` with `{fmtp}` is answered in that layout, or removed"
        );
        Must.rule(&format!("offer.{name}"), OFFER_ANSWER, &expectation)
            .on(Answer, move |trial| {
                let rtpmap = trial.usual().rtpmap + channels;
                kept(trial, &audio(&[Format::new(97, &rtpmap, fmtp)]))
            })
    };
    let mut checks = Vec::from(cases.map(check));
    checks.extend([
        Must.rule(
            "offer.octet-align-implied",
            "RFC 4867 8.1",
            "With `robust-sorting=1` alone, packets are octet-aligned",
        )
        .on(Talk, |trial| {
            trial.call(Format::new(97, &trial.usual().rtpmap, "robust-sorting=1"))?;
            trial.speak(Clip::First)?.talk().map(drop)
        }),
        Must.rule(
            "offer.framing-per-type",
            OFFER_ANSWER,
            "Offered each band in both framings, it sends the framing of the type that it takes",
        )
        .on(Talk, |trial| {
            let types = [
                (118, Band::Narrow, true),
                (96, Band::Narrow, false),
                (127, Band::Wide, false),
                (104, Band::Wide, true),
            ];
            let formats = types.map(|(number, band, is_aligned)| {
                Format::amr(Layout::plain(band, is_aligned)).numbered(number)
            });
            kept(trial, &audio(&formats)).map_err(Stop::unlawful)?;
            trial.speak(Clip::First)?.talk().map(drop)
        }),
        Must.rule(
            "offer.unknown-parameter-removed",
            OFFER_ANSWER,
            "An unknown parameter is ignored, and left out of the answer",
        )
        .on(Answer, |trial| {
            let answered = trial
                .call(trial.usual().with("x-unheard-of=7"))
                .map_err(Stop::unlawful)?;
            require!(
                answered.parameter("x-unheard-of").is_none(),
                "an answer of {answered}"
            );
            Ok(())
        }),
        Should
            .rule(
                "offer.plain-type-offered",
                OFFER_ANSWER,
                "Its own offer has a type with one channel and no CRC, sorting or interleaving",
            )
            .on(Answer, |trial| {
                let formats = trial.solicit("")?.formats();
                let mut layouts = formats.iter().filter_map(Format::layout);
                require!(
                    layouts.any(|layout| layout == Layout::plain(layout.band, layout.is_aligned)),
                    "an offer with no such type"
                );
                Ok(())
            }),
    ]);
    checks
}

fn mode_sets() -> Vec<Check> {
    let cases = [
        ("mode-set-returned", Band::Narrow, "0,2"),
        ("mode-set-with-holes-returned", Band::Wide, "0,1,2,8"),
        ("mode-set-of-all-returned", Band::Narrow, "0,1,2,3,4,5,6,7"),
    ];
    let check = |(name, band, modes): (&str, Band, &'static str)| {
        let expectation = format!("`mode-set={modes}` is returned unchanged, or its type removed");
        Must.rule(&format!("offer.{name}"), OFFER_ANSWER, &expectation)
            .on(Answer, move |trial| {
                kept(
                    trial,
                    &audio(&[trial.usual_in(band).with(&format!("mode-set={modes}"))]),
                )
            })
    };
    let mut checks = Vec::from(cases.map(check));
    checks.extend([
        Must.rule(
            "offer.mode-set-per-type",
            OFFER_ANSWER,
            "Of two types with different mode-sets, each keeps its own or is removed",
        )
        .on(Answer, |trial| {
            kept(
                trial,
                &audio(&[
                    trial.usual().with("mode-set=0,2,4,7"),
                    trial.usual().with("mode-set=1,2").numbered(98),
                ]),
            )
        }),
        Must.rule(
            "offer.own-mode-set-binds",
            OFFER_ANSWER,
            "Offered no mode-set, it keeps to the one that it \
                 answers with, or else to the band's modes",
        )
        .on(Talk, |trial| {
            let modes = trial
                .call(trial.usual())?
                .mode_set()
                .unwrap_or((0..=8).collect());
            trial.speak(Clip::First)?.keeps_to(&modes)
        }),
        Should
            .rule(
                "offer.no-needless-mode-set",
                OFFER_ANSWER,
                "Its own offer has no mode-set that lists every mode",
            )
            .on(Answer, |trial| {
                for format in trial.solicit("")?.formats() {
                    let sizes = format.mode_set().zip(format.layout());
                    require!(
                            sizes.is_none_or(
                                |(modes, layout)| modes.len() < layout.band.modes().count()
                            ),
                            "an offer of {format}"
                        );
                }
                Ok(())
            }),
        Must.rule(
            "offer.mode-set-of-answer-binds",
            OFFER_ANSWER,
            "As the offerer, it keeps to the mode-set of the answer",
        )
        .on(Talk, |trial| {
            trial.solicit("mode-set=0,2")?;
            let modes = trial.sending.mode_set().unwrap_or_default();
            trial.speak(Clip::First)?.keeps_to(&modes)
        }),
    ]);
    checks
}
