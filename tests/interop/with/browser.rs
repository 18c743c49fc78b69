//! The built-in page in Chromium.

use serde_json::json;
use test_support::wait_until;

use crate::fixture::amrd::daemon;
use crate::fixture::chromium::Browser;
use crate::raw_peer::RawPeer;

/// How many pixels of the mode's plot have the colour of what is received.
const PLOTTED: &str = "{ const canvas = document.querySelector('[data-plot=mode] canvas');
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    data.filter((red, at) => at % 4 == 0 && red < 60 && data[at + 2] > 220).length }";

#[test]
fn the_page_dials_answers_and_plots_and_no_other_page_can_call() {
    let Some(mut browser) = Browser::start() else {
        return;
    };
    let (mut alice, mut bob) = (
        daemon("[media]\ndtx = false"),
        daemon("[media]\ndtx = false"),
    );
    browser.open(&format!("http://{}/", alice.api));
    browser.wait_for_text("amrd ctl token");
    browser.open(&alice.ctl("page"));
    browser.click("#dial input");
    assert_eq!(browser.run("location.hash"), "");
    browser.type_text(&format!("bob@{}", bob.sip));
    browser.click("#dial .go");
    bob.expect_call("ringing");
    bob.ctl("answer 1 --no-devices");
    browser.wait_for_text("AMR-WB");
    bob.ctl("mode 1 8.85");
    wait_until("the plot", || {
        browser.run("document.querySelector('[data-plot=mode] b').textContent") == "8.85"
            && browser.run(PLOTTED).as_u64() > Some(4)
    });
    wait_until("the estimate", || {
        let text = browser.run("document.querySelector('[data-plot=mos] b').textContent");
        let mos = text.as_str().and_then(|it| it.parse().ok());
        mos.is_some_and(|mos: f64| (1.0..4.5).contains(&mos))
    });
    browser.click("#keys :nth-child(5)");
    bob.expect(&["\"digit\":\"5\""]);
    browser.click("[name=muted]");
    alice.expect(&["\"muted\":true"]);
    browser.click("[data-do=hold]");
    browser.wait_for_text("On hold");
    browser.click("[data-do=hang-up]");
    bob.expect_call("ended");

    let name = "<img/src=x/onerror=alert(1)>";
    bob.ctl(&format!(
        "register b sip:bob@{} --display-name {name}",
        alice.sip
    ));
    bob.ctl("dial alice --no-devices");
    browser.wait_for_text(name);
    assert_eq!(browser.run("document.images.length"), 0);
    browser.click("[data-do=answer]");
    bob.expect_call("active");
    bob.ctl("hang-up 2");
    browser.wait_for_text("Call ended: the peer hung up");
    alice.expect(&["\"id\":\"2\"", "\"ended\""]);

    // Another origin, even one that has the token.
    browser.open(&format!("http://{}/openapi.json", bob.api));
    browser.wait_for_text("openapi");
    let (api, sip, token) = (alice.api, bob.sip, alice.ctl("token"));
    let attempts = browser.run(&format!(
        "{{ const post = (options) => fetch('http://{api}/v1/calls', {{ method: 'POST', body: '{{\"to\":\"sip:{sip}\"}}', ...options }})
            .then(() => 'sent', () => 'failed');
        const socket = new WebSocket('ws://{api}/v1/events?token={token}');
        Promise.all([post({{ mode: 'no-cors' }}), post({{ headers: {{ Authorization: 'Bearer {token}' }} }}),
            new Promise((done) => {{ socket.onopen = socket.onerror = (event) => done(event.type); }})]) }}"
    ));
    assert_eq!(attempts, json!(["sent", "failed", "error"]));
    assert_eq!(alice.json("calls"), json!([]));
}

#[test]
fn the_page_makes_a_conference_and_a_transfer_and_shows_headers_and_messages() {
    let Some(mut browser) = Browser::start() else {
        return;
    };
    let mut provider = RawPeer::at("127.0.2.1");
    let account = format!(
        "[accounts.a]\nuri = 'sip:amrd@{}'\nmessage-waiting = false",
        provider.address()
    );
    let mut alice = daemon(&account);
    provider.respond(&provider.expect("REGISTER"), "200 OK", "");
    let mut peers = [(); 2].map(|()| daemon("follow-transfers = true\n[sip.answer]"));
    browser.open(&alice.ctl("page"));
    browser.click("#dial summary");
    for peer in &mut peers {
        browser.click("#dial textarea");
        browser.type_text("X-Ticket: <b>42</b>");
        browser.click("#dial input");
        browser.type_text(&format!("sip:{}", peer.sip));
        browser.click("#dial .go");
        assert_eq!(
            peer.expect_call("active")["headers"][0]["value"],
            "<b>42</b>"
        );
        wait_until("the form", || {
            browser.run("document.querySelector('#dial input').value") == ""
        });
    }
    browser.wait_for_text("X-Ticket: <b>42</b>");
    wait_until("both calls", || {
        alice.ctl("calls").matches("AMR-WB").count() == 2
    });
    browser.click("[data-do=conference]");
    wait_until("the conference", || {
        alice.ctl("calls").matches("conference").count() == 2
    });
    browser.wait_for_text("In conference");
    browser.click("[data-do=split]");
    wait_until("the split", || {
        alice.json("calls 2")["conference"].is_null()
    });
    browser.wait_for_text("On hold");
    browser.click("[data-do=transfer]");
    browser.click(".transfer .go");
    assert_eq!(alice.expect(&["\"transfer\""])["status"], 200);
    peers[0].expect(&["\"replaces\":\"1\"", "\"state\":\"active\""]);

    provider.call(alice.sip);
    let notify = provider.request("NOTIFY", "Messages-Waiting: yes\r\nVoice-Message: 2/0\r\n");
    provider.send(&notify.replace("/sdp", "/simple-message-summary\r\nEvent: message-summary"));
    browser.wait_for_text("Voicemail: 2 new");
    let about = "P-Asserted-Identity: <tel:+15550199>\r\nDiversion: <sip:desk@pbx>;reason=no-answer\r\nMax-Forwards";
    let invite = provider.request("INVITE", &provider.sdp("sendrecv"));
    provider.send(&invite.replace("Max-Forwards", about));
    browser.wait_for_text("The provider says it is tel:+15550199");
    browser.wait_for_text("Forwarded by sip:desk@pbx (no-answer)");
}
