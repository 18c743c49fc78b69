//! Phones on other machines. Their kernels judge the checksums, and their firewalls the headers.

use std::net::IpAddr;
use std::process::Command;

use test_support::Process;

use super::*;

/// Our address on network `number`, or the other machine's.
fn address(number: u8, is_ipv6: bool, host: u8) -> IpAddr {
    let text = match is_ipv6 {
        true => format!("2001:db8:{number}::{host}"),
        false => format!("198.18.{number}.{host}"),
    };
    text.parse().unwrap()
}

fn add_addresses(link: &str, number: u8, host: u8) -> String {
    let [v4, v6] = [false, true].map(|is_ipv6| address(number, is_ipv6, host));
    format!("ip address add {v4}/24 dev {link}; ip address add {v6}/64 dev {link} nodad")
}

/// It hears only what has the DSCP of voice and the usual TTL. Its phones are at host 2.
fn set_up(host: Host, link: &str, number: u8) -> Host {
    shell(&add_addresses(link, number, 1));
    host.shell(&add_addresses(link, number, 2));
    host.shell(
        "nft 'add table inet voice
            add chain inet voice in { type filter hook input priority 0; }
            add rule inet voice in meta l4proto != udp accept
            add rule inet voice in ip dscp ef ip ttl 64 accept
            add rule inet voice in ip6 dscp ef ip6 hoplimit 64 accept
            add rule inet voice in drop'",
    );
    host
}

/// With `offloads`, packets come to us with their checksum left for hardware to finish.
fn on_ethernet(number: u8, offloads: bool) -> Host {
    let link = format!("wire{number}");
    let (host, finish) = (
        Host::behind(&link),
        format!("ethtool -K {link} rx off tx off"),
    );
    shell(&finish);
    if !offloads {
        host.shell(&finish);
    }
    set_up(host, &link, number)
}

fn behind_bridge(number: u8) -> Host {
    let host = Host::behind("port");
    shell("ip link add lan up type bridge; ip link set port master lan");
    host.shell("ip link set port down; ip link set port name lan; ip link set lan up");
    set_up(host, "lan", number)
}

/// socat carries the packets between two tun devices.
fn in_tunnel(number: u8) -> (Host, Process) {
    let ends = ["near", "far"].map(|name| format!("TUN,tun-name={name},iff-no-pi"));
    let mut socat = Process::spawn(Command::new("socat").args(["-d", "-d"]).args(ends));
    socat.wait_for_line("starting data transfer loop");
    // With no address, neither end sends while the other is down.
    let (host, raise) = (
        Host::start(),
        "ip link set tunnel addrgenmode none; ip link set tunnel up",
    );
    shell(&format!(
        "ip link set far netns {} name tunnel; ip link set near name tunnel; {raise}",
        host.id()
    ));
    host.shell(raise);
    (set_up(host, "tunnel", number), socat)
}

/// Each network is an interface, named by its number.
fn relay_on(networks: &[u8]) -> Relay {
    let interface = |number, is_ipv6| {
        let address = address(number, is_ipv6, 1);
        format!("[[rtp.interfaces]]\nname = \"net{number}\"\naddress = \"{address}\"\n")
    };
    let interfaces = networks
        .iter()
        .flat_map(|number| [false, true].map(|v6| interface(*number, v6)));
    Relay::amrd(
        AMRD,
        &format!("{IN_KERNEL}{}", interfaces.collect::<String>()),
    )
}

/// Each phone has a socket, and the number of the network whose address it talks to.
fn call(relay: &Relay, [caller, callee]: [(UdpSocket, u8); 2]) -> Call<'_> {
    relay.command("delete", "call", json!({"flags": ["fast"]}));
    let family = if callee.0.local_addr().unwrap().is_ipv6() {
        "IP6"
    } else {
        "IP4"
    };
    let direction = [caller.1, callee.1].map(|number| format!("net{number}"));
    let options = json!({"direction": direction, "address-family": family});
    Call::new(relay, [caller.0, callee.0], PCMA, options)
}

fn phone(host: &Host, number: u8, is_ipv6: bool) -> (UdpSocket, u8) {
    (host.bind((address(number, is_ipv6, 2), 0).into()), number)
}

#[test]
fn streams_cross_between_both_families_and_every_kind_of_interface() {
    in_network_namespace_as_root(|| {
        let (tunnelled, _socat) = in_tunnel(2);
        let hosts = [
            on_ethernet(0, false),
            on_ethernet(1, true),
            tunnelled,
            behind_bridge(3),
        ];
        let relay = relay_on(&[0, 1, 2, 3]);
        // The last kind of phone is on the relay's own machine.
        let phone_of = |kind: u8, is_ipv6| match hosts.get(usize::from(kind)) {
            Some(host) => phone(host, kind, is_ipv6),
            None => (UdpSocket::bind((address(0, is_ipv6, 1), 0)).unwrap(), 0),
        };
        for (one, other) in (0..5).flat_map(|one| (one..5).map(move |other| (one, other))) {
            for families in [[false, false], [false, true], [true, false], [true, true]] {
                println!("between kinds {one} and {other}, with IPv6: {families:?}");
                let mut call = call(
                    &relay,
                    [phone_of(one, families[0]), phone_of(other, families[1])],
                );
                call.talk_until_in_kernel();
                for from in 0..2 {
                    wait_until("an odd length to cross", || {
                        call.crosses_in_kernel(from, 33)
                    });
                }
            }
        }
    });
}

#[test]
fn a_packet_that_needs_fragments_goes_through_the_socket() {
    in_network_namespace_as_root(|| {
        let hosts = [0, 1].map(|number| on_ethernet(number, false));
        shell("ip link set wire1 mtu 1300");
        hosts[1].shell("ip link set wire1 mtu 1300");
        let relay = relay_on(&[0, 1]);
        for is_ipv6 in [false, true] {
            let mut call = call(
                &relay,
                [0, 1].map(|n| phone(&hosts[usize::from(n)], n, is_ipv6)),
            );
            for octets in [1_400, 4_000] {
                wait_until("a long packet to cross", || {
                    call.crosses_in_kernel(0, 1_200)
                });
                assert!(!call.crosses_in_kernel(0, octets));
            }
        }
    });
}

#[test]
fn a_stream_follows_its_route_to_a_gateway_on_a_new_interface() {
    in_network_namespace_as_root(|| {
        let host = on_ethernet(0, false);
        let relay = relay_on(&[0]);
        // It answers ARP only for the addresses of the link that asks, as a router would.
        host.shell("echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore");
        host.shell(&add_addresses("lo", 9, 2));
        let route_by = |number| {
            for (is_ipv6, prefix) in [(false, 32), (true, 128)] {
                let [far, gateway] = [9, number].map(|number| address(number, is_ipv6, 2));
                let [ours, back] = [0, number].map(|number| address(number, is_ipv6, 1));
                shell(&format!("ip route replace {far}/{prefix} via {gateway}"));
                if back != ours {
                    host.shell(&format!("ip route add {ours}/{prefix} via {back}"));
                }
            }
        };
        route_by(0);
        let mut call = call(
            &relay,
            [false, true].map(|is_ipv6| (phone(&host, 9, is_ipv6).0, 0)),
        );
        call.talk_until_in_kernel();

        shell(&format!(
            "ip link add wire1 up type veth peer name wire1 netns {}",
            host.id()
        ));
        shell(&add_addresses("wire1", 1, 1));
        host.shell(&format!(
            "ip link set wire1 up; {}",
            add_addresses("wire1", 1, 2)
        ));
        route_by(1);
        host.shell("ip link set wire0 down");
        for from in 0..2 {
            // Until amrd has heard of the change, a packet may take the old way.
            wait_until("a packet to cross in the kernel", || {
                let (before, packet) = (
                    packets_in_kernel(&relay, from),
                    call.phones[from].next_packet(8, &[1]),
                );
                call.phones[from].send(&packet);
                let next = || call.phones[1 - from].receive_within(Duration::from_millis(100));
                std::iter::from_fn(next).any(|heard| heard == packet)
                    && packets_in_kernel(&relay, from) > before
            });
        }
    });
}

#[test]
fn what_an_ipsec_policy_governs_stays_out_of_the_kernel_path() {
    in_network_namespace_as_root(|| {
        let (host, policy) = (
            on_ethernet(0, false),
            "src 198.18.0.0/24 dst 198.18.0.2/32 proto udp",
        );
        let relay = relay_on(&[0]);
        let mut call = call(&relay, [0, 0].map(|number| phone(&host, number, false)));
        call.talk_until_in_kernel();
        let port = call.phones[1].socket.local_addr().unwrap().port();
        // It asks for ESP only where there is a key, so the socket's packets still arrive.
        shell(&format!(
            "ip xfrm policy add {policy} dport {port} dir out tmpl proto esp level use"
        ));
        wait_until("the stream to leave the kernel", || {
            (0..10).all(|_| !call.crosses_in_kernel(0, 160))
        });
        wait_until("the other to be there", || call.crosses_in_kernel(1, 160));
        assert!(!call.crosses_in_kernel(0, 160));
        shell("ip xfrm policy flush");
        call.talk_until_in_kernel();
    });
}

#[test]
fn a_port_that_the_firewall_shuts_never_gets_a_rule() {
    in_network_namespace_as_root(|| {
        let relay = Relay::amrd(AMRD, IN_KERNEL);
        let mut call = Call::on_loopback(&relay);
        shell(&format!(
            "nft 'add table inet wall
                add chain inet wall in {{ type filter hook input priority 0; }}
                add rule inet wall in udp dport {} drop'",
            call.phones[0].relay.port()
        ));
        for _ in 0..5 {
            let packet = call.phones[0].next_packet(8, &[1; 160]);
            call.phones[0].send(&packet);
            wait_until("the other way to cross", || call.crosses_in_kernel(1, 160));
        }
        assert_eq!(
            call.phones[1].receive_within(Duration::from_millis(50)),
            None
        );
    });
}

#[test]
fn a_blocked_stream_returns_to_the_kernel_with_no_gap_in_its_numbers_and_right_checksums() {
    in_network_namespace_as_root(|| {
        let host = on_ethernet(0, false);
        let relay = relay_on(&[0]);
        let mut call = call(
            &relay,
            [false, true].map(|is_ipv6| phone(&host, 0, is_ipv6)),
        );
        call.talk_until_in_kernel();
        let [mut caller, callee] = call.phones;
        relay.command("block media", "call", json!({}));
        for _ in 0..5 {
            let packet = caller.next_packet(8, &[1; 160]);
            caller.send(&packet);
        }
        wait_until("the blocked packets to be counted", || {
            media(&relay, 0)["streams"][0]["stats"]["packets"] == caller.sent
        });
        relay.command("unblock media", "call", json!({}));
        let before = packets_in_kernel(&relay, 0);
        wait_until("the stream to be in the kernel again", || {
            let packet = caller.next_packet(8, &[2; 160]);
            caller.send(&packet);
            let (heard, number) = (callee.receive(), u16::from_be_bytes([packet[2], packet[3]]));
            assert_eq!(
                (&heard[2..4], &heard[4..]),
                (&number.wrapping_sub(5).to_be_bytes()[..], &packet[4..])
            );
            packets_in_kernel(&relay, 0) > before + 3
        });
    });
}

#[test]
fn a_packet_with_no_checksum_needs_the_socket_only_on_its_way_to_ipv6() {
    in_network_namespace_as_root(|| {
        let host = on_ethernet(0, false);
        host.shell(
            "nft 'add chain inet voice out { type filter hook output priority 0; }
                add rule inet voice out meta nfproto ipv4 udp checksum set 0'",
        );
        let relay = relay_on(&[0]);
        call(
            &relay,
            [false, false].map(|is_ipv6| phone(&host, 0, is_ipv6)),
        )
        .talk_until_in_kernel();
        let mut call = call(
            &relay,
            [false, true].map(|is_ipv6| phone(&host, 0, is_ipv6)),
        );
        wait_until("IPv6 to cross in the kernel", || {
            call.crosses_in_kernel(1, 160)
        });
        assert!((0..10).all(|_| !call.crosses_in_kernel(0, 160)));
    });
}
