//! Agents on real loopback sockets.

use std::net::SocketAddr;

use super::*;

async fn agent(
    address: &str,
    max_calls: usize,
) -> (Agent, tokio::sync::mpsc::Receiver<IncomingCall>) {
    Agent::bind(address.parse().unwrap(), max_calls)
        .await
        .unwrap()
}

fn dial(agent: &Agent, next_hop: SocketAddr) -> Call {
    let offer = Some("offer".to_owned());
    agent
        .call(Invitation::new(next_hop.into(), next_hop, offer))
        .unwrap()
}

#[tokio::test]
async fn a_call_is_made_and_dropping_it_hangs_up_in_both_families() {
    for address in ["127.0.0.1:0", "[::1]:0"] {
        let (caller, _) = agent(address, 1).await;
        let (callee, mut incoming) = agent(address, 1).await;
        let mut call = dial(&caller, callee.local_addr());
        let mut arrived = incoming.recv().await.unwrap();
        assert_eq!(arrived.offer.as_deref(), Some("offer"));
        assert_eq!(arrived.source, caller.local_addr());
        arrived.call.send(Command::Accept {
            sdp: "answer".into(),
        });
        assert_eq!(
            call.next_event().await,
            Event::Accepted {
                sdp: Some("answer".into())
            }
        );
        assert_eq!(
            arrived.call.next_event().await,
            Event::Confirmed { sdp: None }
        );
        drop(arrived);
        assert_eq!(call.next_event().await, Event::Ended(End::PeerHungUp));
    }
}

#[tokio::test]
async fn a_call_past_the_limit_gets_486_until_one_ends() {
    let (caller, _) = agent("127.0.0.1:0", 3).await;
    let (callee, mut incoming) = agent("127.0.0.1:0", 1).await;
    let first = dial(&caller, callee.local_addr());
    let mut arrived = incoming.recv().await.unwrap();
    let refused = dial(&caller, callee.local_addr()).next_event().await;
    assert_eq!(refused, Event::Ended(End::Refused(Status::BUSY_HERE)));

    first.send(Command::HangUp);
    assert_eq!(
        arrived.call.next_event().await,
        Event::Ended(End::Cancelled)
    );
    let _third = dial(&caller, callee.local_addr());
    assert!(incoming.recv().await.is_some());
}

#[tokio::test(start_paused = true)]
async fn a_silent_peer_gets_seven_invites_in_32_seconds_and_the_call_frees_its_place() {
    let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    silent.set_nonblocking(true).unwrap();
    let (caller, _) = agent("127.0.0.1:0", 1).await;
    let start = tokio::time::Instant::now();
    let mut call = dial(&caller, silent.local_addr().unwrap());
    assert_eq!(call.next_event().await, Event::Ended(End::NoResponse));
    assert_eq!(start.elapsed().as_secs(), 32);
    assert_eq!(
        std::iter::from_fn(|| silent.recv(&mut [0; 2048]).ok()).count(),
        7
    );
    dial(&caller, silent.local_addr().unwrap());
}

#[test]
fn the_route_to_a_loopback_peer_starts_on_loopback() {
    for peer in ["127.0.0.1:5060", "[::1]:5060"] {
        let peer: SocketAddr = peer.parse().unwrap();
        assert_eq!(route_to(peer).unwrap(), peer.ip());
    }
}

#[tokio::test]
async fn a_call_runs_over_tcp_in_both_directions() {
    let (caller, _) = agent("127.0.0.1:0", 1).await;
    let (callee, mut incoming) = agent("127.0.0.1:0", 1).await;
    let hop = callee.local_addr();
    let invitation = Invitation {
        protocol: Protocol::Tcp,
        ..Invitation::new(hop.into(), hop, Some("offer".into()))
    };
    let mut call = caller.call(invitation).unwrap();
    let mut arrived = incoming.recv().await.unwrap();
    assert_ne!(arrived.source, caller.local_addr());
    arrived.call.send(Command::Accept {
        sdp: "answer".into(),
    });
    assert!(matches!(call.next_event().await, Event::Accepted { .. }));
    arrived.call.next_event().await;
    drop(arrived);
    assert_eq!(call.next_event().await, Event::Ended(End::PeerHungUp));
}
