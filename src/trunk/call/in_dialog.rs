//! INFO, digits and REFER.

use std::sync::Arc;

use super::B2buaCall;
use crate::media::{Digit, Key};
use crate::negotiate::Description;
use crate::sip::{Command, Extras, InfoDigit, Referral, TRICKLE_TYPE};
use crate::trunk::DtmfMethod;

impl B2buaCall {
    /// A digit goes on in the media if the other peer wants it there, and the codec allows that.
    pub(super) async fn on_info(&mut self, from: usize, extras: Extras) {
        // Each leg has its own ICE, so candidates stop here. Without them the peer's checks may do.
        if let Some(body) = extras.part(TRICKLE_TYPE) {
            if let Ok(fragment) = Description::parse_fragment(&body.text()) {
                let _ = self.session.add_candidates(from, &fragment).await;
            }
            return;
        }
        let wants_events = self.legs[1 - from].peer().dtmf == DtmfMethod::Rfc4733;
        let pressed = InfoDigit::read(&extras);
        let key = pressed.and_then(|it| Some(Key::new(Digit::from_char(it.key)?, it.duration)));
        key.inspect(|key| self.session.report_digit(from, *key));
        match key.filter(|_| wants_events) {
            Some(key) if self.session.play_digit(from, key).await.is_ok() => {}
            _ => self.pass(from, Command::Info, &extras),
        }
    }

    /// A digit that came in the media.
    pub(super) fn on_digit(
        &mut self,
        from: usize,
        Key {
            digit, duration, ..
        }: Key,
    ) {
        if self.legs[1 - from].peer().dtmf == DtmfMethod::Info {
            let key = digit.into();
            self.pass(from, Command::Info, &InfoDigit { key, duration }.write());
        }
    }

    /// In an attended transfer, Replaces names the transferor's leg of another call of ours. If the
    /// same peer has the far ends of both calls, it is told of its own dialog and joins them itself.
    /// Any other peer will call us with that Replaces, and it is translated then.
    pub(super) fn on_refer(&mut self, from: usize, referral: Referral, extras: Extras) {
        let transferee = &self.legs[1 - from].target.peer;
        let translated = (referral.replaces.as_ref())
            .and_then(|replaces| self.trunk.directory.opposite(|it| it.is_named_by(replaces)))
            .filter(|(target, _)| Arc::ptr_eq(&target.peer.state, &transferee.state));
        let referral = translated.map_or(referral, |(_, referral)| referral);
        self.pass(from, Command::Transfer(referral), &extras);
    }
}
