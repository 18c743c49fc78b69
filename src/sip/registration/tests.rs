//! An account against a scripted registrar and DNS server on loopback.

use std::net::{Ipv4Addr, SocketAddr};

use hickory_resolver::proto::op::Message as DnsMessage;
use hickory_resolver::proto::rr::rdata::{A, SRV};
use hickory_resolver::proto::rr::{RData, Record, RecordType};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;

use super::*;
use crate::sip::Status;
use crate::sip::message::{Message, Reply, parse};

async fn socket() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

async fn start(
    uri: &str,
    dns_server: Option<SocketAddr>,
    stop: CancellationToken,
) -> mpsc::UnboundedReceiver<Standing> {
    let (agent, _) = Agent::bind("127.0.0.1:0".parse().unwrap(), 1)
        .await
        .unwrap();
    let keep_alive = Some(Duration::from_secs(25));
    let registrant = Registrant {
        agent: Arc::new(agent),
        locator: Locator { dns_server },
        keep_alive,
    };
    let account = Account::new(uri.parse().unwrap(), None, None).unwrap();
    let (sender, standings) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        registrant
            .keep(&account, &stop, |it| drop(sender.send(it)))
            .await
    });
    standings
}

/// Responds to the next request as if it came from `seen_as`, and gives its text.
async fn respond(registrar: &UdpSocket, reply: Reply, seen_as: &str) -> String {
    let mut buffer = [0; 4096];
    let (length, source) = registrar.recv_from(&mut buffer).await.unwrap();
    let Ok(Message::Request(request)) = parse(&buffer[..length], seen_as.parse().unwrap()) else {
        panic!("not a request");
    };
    let response = request.return_path.respond(&reply, "r").text;
    registrar
        .send_to(response.as_bytes(), source)
        .await
        .unwrap();
    String::from_utf8_lossy(&buffer[..length]).into_owned()
}

/// Keeps the paused clock from leaping while a datagram is on its way.
fn creep() {
    tokio::spawn(async {
        loop {
            sleep(Duration::from_millis(10)).await;
        }
    });
}

#[tokio::test(start_paused = true)]
async fn behind_a_nat_it_registers_the_public_address_follows_it_refreshes_and_unregisters() {
    creep();
    let ((registrar, address), stop) = (socket().await, CancellationToken::new());
    let _standings = start(&format!("sip:alice@{address}"), None, stop.clone()).await;
    let (ok, began) = (
        || Reply::new(Status::OK).with("Expires", "60"),
        Instant::now(),
    );
    let (first, second) = ("127.9.9.9:1111", "127.9.9.9:2222");
    respond(
        &registrar,
        Reply::new(Status::INTERVAL_TOO_BRIEF).with("Min-Expires", "600"),
        first,
    )
    .await;
    assert!(
        respond(&registrar, ok(), first)
            .await
            .contains("Expires: 600")
    );
    let moved = respond(&registrar, ok(), first).await;
    assert!(
        moved.contains("Contact: <sip:alice@127.9.9.9:1111>, <sip:alice@127.0.0.1:")
            && moved.contains(">;expires=0")
    );

    let mut log = Vec::new();
    for seen_as in [first, first, second, second] {
        let request = respond(&registrar, ok(), seen_as).await;
        log.push(format!("{} {}", began.elapsed().as_secs(), &request[..3]));
    }
    assert_eq!(log, ["25 OPT", "30 REG", "55 OPT", "55 REG"]);
    sleep(Duration::from_secs(1)).await;
    stop.cancel();
    let last = respond(&registrar, ok(), second).await;
    assert!(
        last.contains("Contact: <sip:alice@127.9.9.9:2222>\r\n") && last.contains("Expires: 0")
    );
}

#[tokio::test(start_paused = true)]
async fn a_silent_registrar_is_tried_less_and_less_often() {
    let (_registrar, address) = socket().await;
    let mut standings = start(
        &format!("sip:alice@{address}"),
        None,
        CancellationToken::new(),
    )
    .await;
    for longest in [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 120.0, 120.0] {
        let Some(Standing::Failed { cause, retry_in }) = standings.recv().await else {
            panic!("it did not fail");
        };
        assert!(cause.contains(&address.to_string()) && cause.contains("does not respond"));
        assert!((0.75 * longest..=longest).contains(&retry_in.as_secs_f64()));
    }
}

#[tokio::test]
async fn srv_records_are_tried_by_priority_until_one_serves() {
    let ((dns, dns_address), (main, main_address), (backup, backup_address)) =
        (socket().await, socket().await, socket().await);
    tokio::spawn(async move {
        let mut buffer = [0; 512];
        while let Ok((length, source)) = dns.recv_from(&mut buffer).await {
            let mut message = DnsMessage::from_vec(&buffer[..length])
                .unwrap()
                .into_response();
            let query = message.queries[0].clone();
            let service = |priority, at: SocketAddr| {
                RData::SRV(SRV::new(
                    priority,
                    1,
                    at.port(),
                    "sip.phone.example.".parse().unwrap(),
                ))
            };
            let answers = match (
                query.query_type(),
                query.name().to_ascii().to_lowercase().as_str(),
            ) {
                (RecordType::SRV, "_sip._udp.phone.example.") => {
                    vec![service(20, backup_address), service(10, main_address)]
                }
                (RecordType::A, "sip.phone.example.") => vec![RData::A(A(Ipv4Addr::LOCALHOST))],
                _ => vec![],
            };
            message.add_answers(
                answers
                    .into_iter()
                    .map(|data| Record::from_rdata(query.name().clone(), 60, data)),
            );
            dns.send_to(&message.to_vec().unwrap(), source)
                .await
                .unwrap();
        }
    });
    let mut standings = start(
        "sip:alice@phone.example",
        Some(dns_address),
        CancellationToken::new(),
    )
    .await;
    let script = async {
        let request = respond(
            &main,
            Reply::new(Status::SERVICE_UNAVAILABLE),
            "127.0.0.1:1",
        )
        .await;
        assert!(request.starts_with("REGISTER sip:phone.example "));
        loop {
            respond(&backup, Reply::new(Status::OK), "127.0.0.1:1").await;
        }
    };
    tokio::select! {
        _ = script => {}
        standing = standings.recv() => assert_eq!(standing, Some(Standing::Registered(Flow::udp(backup_address)))),
    }
}
