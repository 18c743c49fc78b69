// Forwards RTP at an interface's ingress, by rules that the media workers write.
//
// A rule takes only the very next packet of one stream, and only of a kind that the worker has
// already forwarded itself. Every other packet goes on to the socket untouched. So the program
// needs to know no codec, and can never overtake a packet that waits in the socket.

#include <linux/bpf.h>

#define INLINE static inline __attribute__((always_inline))
#define SECTION(name) __attribute__((section(name), used))

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define big16 __builtin_bswap16
#define big32 __builtin_bswap32
#define big64 __builtin_bswap64
#else
#define big16
#define big32
#define big64
#endif

// The verdicts of a TCX program. NEXT leaves the packet to other programs, and then to the stack.
enum { NEXT = -1, DROP = 2 };
enum { ETHERNET_HEADER = 14, ETHERTYPE_IPV4 = 0x0800, ETHERTYPE_IPV6 = 0x86dd, UDP = 17 };
enum { PACKET_TO_HOST = 0, LOOPBACK_INDEX = 1 };
enum { IPV4_WITHOUT_OPTIONS = 0x45, IPV4_FRAGMENT_BITS = 0x3fff };
enum { RTP_VERSION = 2, RTP_PADDING = 0x20, RTP_EXTENSION = 0x10, RTP_CSRC_COUNT = 0x0f };

static void *(*const map_lookup)(void *, const void *) = (void *)BPF_FUNC_map_lookup_elem;
static __u64 (*const monotonic_ns)(void) = (void *)BPF_FUNC_ktime_get_ns;
static long (*const load)(void *, __u32, void *, __u32) = (void *)BPF_FUNC_skb_load_bytes;
static long (*const store)(void *, __u32, const void *, __u32, __u64) = (void *)BPF_FUNC_skb_store_bytes;
static __s64 (*const sum_change)(const void *, __u32, const void *, __u32, __u32) = (void *)BPF_FUNC_csum_diff;
static long (*const mend_checksum)(void *, __u32, __u64, __u64, __u64) = (void *)BPF_FUNC_l4_csum_replace;
static long (*const change_protocol)(void *, __be16, __u64) = (void *)BPF_FUNC_skb_change_proto;
static long (*const add_link_header)(void *, __u32, __u64) = (void *)BPF_FUNC_skb_change_head;
static long (*const redirect)(__u32, void *, int, __u64) = (void *)BPF_FUNC_redirect_neigh;

struct ipv4 {
    __u8 version_and_length, tos;
    __be16 length, id, fragment;
    __u8 ttl, protocol;
    __u16 checksum;
    __be32 from, to;
};

struct ipv6 {
    __be32 version_class_and_label;
    __be16 payload_length;
    __u8 protocol, hop_limit;
    __be32 addresses[8];
};

struct udp {
    __be32 ports;
    __be16 length;
    __u16 checksum;
};

struct rtp {
    __u8 flags, marker_and_type;
    __be16 sequence;
    __be32 timestamp, ssrc;
};

// What follows is shared with the workers. table.rs has the same layout, and explains each field.

enum { PATTERNS = 8, LOG_LENGTH = 64, OUTLINE_OCTETS = 5 };

struct flow {
    __u32 ip_version;
    __be32 ports;
    __be32 addresses[8];
};

struct exit {
    struct flow flow;
    struct bpf_redir_neigh next_hop;
    __u32 interface, priority;
    __u16 mtu;
    __u8 tos, ttl;
};

struct record {
    __u64 outline;
    __u32 timestamp, arrival_us;
};

struct rule {
    __u64 gate;
    __u32 ssrc;
    __u16 routes_version, sequence_shift;
    struct flow entry;
    struct exit exit;
    struct { __u64 mask, value; } patterns[PATTERNS];
    struct record log[LOG_LENGTH];
};

struct __attribute__((aligned(8))) settings {
    __u16 first_port, routes_version;
};

struct map {
    __u32 type, key_size, value_size, max_entries, flags;
};

// The loader gives it an entry for each pair of media ports.
struct map rules SECTION("maps") = {BPF_MAP_TYPE_ARRAY, 4, sizeof(struct rule), 1, BPF_F_MMAPABLE};
struct map settings SECTION("maps") = {BPF_MAP_TYPE_ARRAY, 4, sizeof(struct settings), 1, BPF_F_MMAPABLE};

struct packet {
    struct flow flow;
    // Where the UDP header starts, and the octets from there on as IP counts them.
    __u32 udp_offset, udp_length;
    struct udp udp;
    struct rtp rtp;
};

// RFC 1071. It is zero over a header whose checksum is right.
INLINE __u16 ipv4_checksum(const struct ipv4 *ip)
{
    __u32 words[5];
    __builtin_memcpy(words, ip, sizeof words);
    __u64 sum = (__u64)words[0] + words[1] + words[2] + words[3] + words[4];
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

// Fails for all but a whole UDP datagram with no IP options or extension headers.
INLINE int read_headers(struct __sk_buff *skb, __u32 ip_offset, struct packet *packet)
{
    if (skb->protocol == big16(ETHERTYPE_IPV4)) {
        struct ipv4 ip;
        if (load(skb, ip_offset, &ip, sizeof ip) || ip.protocol != UDP ||
            ip.version_and_length != IPV4_WITHOUT_OPTIONS ||
            ip.fragment & big16(IPV4_FRAGMENT_BITS) || ipv4_checksum(&ip))
            return -1;
        packet->flow = (struct flow){.ip_version = 4, .addresses = {[0] = ip.from, [4] = ip.to}};
        packet->udp_offset = ip_offset + sizeof ip;
        packet->udp_length = big16(ip.length) - sizeof ip;
    } else if (skb->protocol == big16(ETHERTYPE_IPV6)) {
        struct ipv6 ip;
        if (load(skb, ip_offset, &ip, sizeof ip) || ip.protocol != UDP ||
            big32(ip.version_class_and_label) >> 28 != 6)
            return -1;
        packet->flow.ip_version = 6;
        __builtin_memcpy(packet->flow.addresses, ip.addresses, sizeof ip.addresses);
        packet->udp_offset = ip_offset + sizeof ip;
        packet->udp_length = big16(ip.payload_length);
    } else {
        return -1;
    }
    if (load(skb, packet->udp_offset, &packet->udp, sizeof packet->udp + sizeof packet->rtp))
        return -1;
    packet->flow.ports = packet->udp.ports;
    return big16(packet->udp.length) != packet->udp_length ||
           packet->udp_offset + packet->udp_length > skb->len;
}

INLINE int is_same_flow(const struct flow *one, const struct flow *other)
{
    __u32 difference = (one->ip_version ^ other->ip_version) | (one->ports ^ other->ports);
#pragma unroll
    for (int word = 0; word < 8; word++)
        difference |= one->addresses[word] ^ other->addresses[word];
    return !difference;
}

// Finds the payload (RFC 3550 5.1, 5.3.1), and gives what `Outline` in src/media/offload.rs holds.
INLINE int read_outline(struct __sk_buff *skb, const struct packet *packet, __u64 *outline)
{
    __u8 flags = packet->rtp.flags;
    __s64 end = packet->udp_offset + packet->udp_length;
    __s64 start = packet->udp_offset + sizeof packet->udp + sizeof packet->rtp + (flags & RTP_CSRC_COUNT) * 4;
    if (flags >> 6 != RTP_VERSION)
        return -1;
    if (flags & RTP_EXTENSION) {
        __be16 words;
        if (load(skb, start + 2, &words, sizeof words))
            return -1;
        start += 4 + big16(words) * 4;
    }
    if (flags & RTP_PADDING) {
        __u8 padding;
        if (load(skb, end - 1, &padding, 1) || !padding)
            return -1;
        end -= padding;
    }
    __s64 length = end - start, wanted = length;
    // Or else the compiler tests one copy of the number and passes another, which the verifier refuses.
    asm volatile("" : "+r"(wanted));
    if (wanted < 1)
        return -1;
    if (wanted > OUTLINE_OCTETS)
        wanted = OUTLINE_OCTETS;
    __u64 first_octets = 0;
    if (load(skb, start, &first_octets, wanted))
        return -1;
    *outline = big64(first_octets) | packet->rtp.marker_and_type << 16 | length;
    return 0;
}

INLINE int is_known(const struct rule *rule, __u64 outline)
{
#pragma unroll
    for (int index = 0; index < PATTERNS; index++)
        if ((outline & rule->patterns[index].mask) == rule->patterns[index].value)
            return 1;
    return 0;
}

INLINE int write_ip_header(struct __sk_buff *skb, __u32 offset, const struct packet *packet, const struct exit *exit)
{
    if (exit->flow.ip_version == 4) {
        // We learn no path MTU here, so a router may fragment it. That needs an id which varies.
        struct ipv4 ip = {
            .version_and_length = IPV4_WITHOUT_OPTIONS,
            .tos = exit->tos,
            .length = big16(sizeof ip + packet->udp_length),
            .id = packet->rtp.sequence,
            .ttl = exit->ttl,
            .protocol = UDP,
            .from = exit->flow.addresses[0],
            .to = exit->flow.addresses[4],
        };
        ip.checksum = ipv4_checksum(&ip);
        return store(skb, offset, &ip, sizeof ip, BPF_F_RECOMPUTE_CSUM);
    }
    struct ipv6 ip = {
        .version_class_and_label = big32(6 << 28 | exit->tos << 20),
        .payload_length = packet->udp.length,
        .protocol = UDP,
        .hop_limit = exit->ttl,
    };
    __builtin_memcpy(ip.addresses, exit->flow.addresses, sizeof ip.addresses);
    return store(skb, offset, &ip, sizeof ip, BPF_F_RECOMPUTE_CSUM);
}

INLINE __u32 ip_header_length(const struct flow *flow)
{
    return flow->ip_version == 4 ? sizeof(struct ipv4) : sizeof(struct ipv6);
}

// The UDP checksum is mended, not made anew (RFC 1624), so a damaged packet stays damaged.
INLINE int rewrite(struct __sk_buff *skb, __u32 ip_offset, const struct packet *packet, const struct exit *exit)
{
    const struct flow *old = &packet->flow, *new = &exit->flow;
    __u32 udp_offset = ip_offset + ip_header_length(new);
    __u32 checksum = udp_offset + __builtin_offsetof(struct udp, checksum);
    __u32 addresses = sum_change(old->addresses, sizeof old->addresses, new->addresses, sizeof new->addresses, 0);
    __be16 ethertype = new->ip_version == 4 ? big16(ETHERTYPE_IPV4) : big16(ETHERTYPE_IPV6);
    if (new->ip_version != old->ip_version && change_protocol(skb, ethertype, 0))
        return -1;
    return write_ip_header(skb, ip_offset, packet, exit) ||
           store(skb, udp_offset, &new->ports, sizeof new->ports, 0) ||
           mend_checksum(skb, checksum, old->ports, new->ports, BPF_F_MARK_MANGLED_0 | sizeof new->ports) ||
           mend_checksum(skb, checksum, 0, addresses, BPF_F_MARK_MANGLED_0 | BPF_F_PSEUDO_HDR);
}

INLINE int renumber(struct __sk_buff *skb, const struct packet *packet, __be16 sequence)
{
    __u32 checksum = packet->udp_offset + __builtin_offsetof(struct udp, checksum);
    __u32 offset = packet->udp_offset + sizeof(struct udp) + __builtin_offsetof(struct rtp, sequence);
    return store(skb, offset, &sequence, sizeof sequence, 0) ||
           mend_checksum(skb, checksum, packet->rtp.sequence, sequence, BPF_F_MARK_MANGLED_0 | sizeof sequence);
}

INLINE int send(struct __sk_buff *skb, __u32 ip_offset, const struct packet *packet, struct exit *exit)
{
    // The redirection replaces an Ethernet header, so there must be one.
    if (rewrite(skb, ip_offset, packet, exit) || (!ip_offset && add_link_header(skb, ETHERNET_HEADER, 0)))
        return DROP;
    skb->priority = exit->priority;
    skb->mark = 0;
    if (exit->interface != LOOPBACK_INDEX)
        return redirect(exit->interface, &exit->next_hop, sizeof exit->next_hop, 0);
    // A packet from this machine has its route to this machine already.
    if (skb->ifindex == LOOPBACK_INDEX && exit->flow.ip_version == packet->flow.ip_version)
        return NEXT;
    return redirect(LOOPBACK_INDEX, 0, 0, 0);
}

INLINE void touch(const void *memory)
{
    (void)*(const volatile __u32 *)memory;
}

INLINE int forward(struct __sk_buff *skb, __u32 ip_offset)
{
    struct packet packet;
    __u32 first = 0;
    // A packet for a VLAN or a bridge comes here again, on that interface.
    if (skb->pkt_type != PACKET_TO_HOST || skb->vlan_present || skb->gso_size || read_headers(skb, ip_offset, &packet))
        return NEXT;
    const struct settings *now = map_lookup(&settings, &first);
    if (!now)
        return NEXT;
    __u32 pair = ((big32(packet.flow.ports) & 0xffff) - now->first_port) / 2;
    struct rule *rule = map_lookup(&rules, &pair);
    if (!rule)
        return NEXT;

    // These are seldom in the cache. Read early, they are fetched together while the packet is read.
    touch(&rule->gate);
    touch(&rule->exit.interface);
    touch(&rule->patterns[0]);
    touch(&rule->log[big16(packet.rtp.sequence) % LOG_LENGTH]);
    __u64 outline;
    if (read_outline(skb, &packet, &outline))
        return NEXT;

    // As an atomic operation, this read comes before those of the rule on every processor.
    __u64 gate = __sync_fetch_and_add(&rule->gate, 0);
    __u16 next = gate, end = gate >> 16;
    if (next == end || big16(packet.rtp.sequence) != next || big32(packet.rtp.ssrc) != rule->ssrc ||
        rule->routes_version != now->routes_version || !is_same_flow(&packet.flow, &rule->entry) ||
        !is_known(rule, outline))
        return NEXT;
    struct exit exit = rule->exit;
    __u16 sent_as = next + rule->sequence_shift;
    // Only IPv4 may go without a UDP checksum (RFC 8200 8.1).
    int lacks_checksum = !packet.udp.checksum && (packet.flow.ip_version == 6 || exit.flow.ip_version == 6);
    if (lacks_checksum || ip_header_length(&exit.flow) + packet.udp_length > exit.mtu)
        return NEXT;

    rule->log[next % LOG_LENGTH] = (struct record){outline, big32(packet.rtp.timestamp), monotonic_ns() / 1000};
    // This fails if the worker has shut the gate since, and so if anything that we read has changed.
    if (!__sync_bool_compare_and_swap(&rule->gate, gate, (gate & ~0xffffULL) | (__u16)(next + 1)))
        return NEXT;
    if (sent_as != next && renumber(skb, &packet, big16(sent_as)))
        return DROP;
    return send(skb, ip_offset, &packet, &exit);
}

SECTION("classifier") int amrd_ethernet(struct __sk_buff *skb)
{
    return forward(skb, ETHERNET_HEADER);
}

// For a tunnel, whose packets start with their IP header.
SECTION("classifier") int amrd_bare_ip(struct __sk_buff *skb)
{
    return forward(skb, 0);
}

char terms[] SECTION("license") = "Apache-2.0";
