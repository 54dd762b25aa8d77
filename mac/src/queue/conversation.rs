//! Telling apart the conversations between two mesh stations, so that each can have its own queue.
//!
//! Frames whose order matters to their receiver must get the same number. What is not understood
//! therefore counts as one conversation.

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN_TAGS: [u16; 2] = [0x8100, 0x88a8];
/// IEEE 802's first EtherType for experiments.
const EXPERIMENTAL: u16 = 0x88b5;
/// TCP, UDP, DCCP, SCTP and UDP-Lite start with two ports.
const WITH_PORTS: [u8; 5] = [6, 17, 33, 132, 136];

/// A hash of the end stations, the protocol, and its addresses and ports, in a mesh data frame's body.
pub(super) fn of(body: &[u8]) -> u64 {
    let fields = fields(body).unwrap_or_default();
    // FNV-1a.
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    fields
        .into_iter()
        .flatten()
        .fold(0xcbf2_9ce4_8422_2325, mix)
}

fn fields(body: &[u8]) -> Option<[&[u8]; 5]> {
    let (control, rest) = body.split_first_chunk::<6>()?;
    let (ends, msdu) = rest.split_at_checked(6 * usize::from(control[0] & 3))?;
    let mut rest = msdu.strip_prefix(&[0xaa, 0xaa, 3, 0, 0, 0])?;
    while VLAN_TAGS.contains(&u16::from_be_bytes(*rest.first_chunk()?)) {
        rest = rest.get(4..)?;
    }
    let (ether_type, packet) = rest.split_first_chunk()?;
    let (protocol, addresses, transport) = match u16::from_be_bytes(*ether_type) {
        IPV4 => {
            let header = packet.first_chunk::<20>()?;
            // Only the first fragment has the ports.
            let is_whole = u16::from_be_bytes([header[6], header[7]]) & 0x3fff == 0;
            let transport = packet.get(4 * usize::from(header[0] & 0xf)..);
            (
                &header[9..10],
                &header[12..],
                transport.filter(|_| is_whole),
            )
        }
        IPV6 => (packet.get(6..7)?, packet.get(8..40)?, packet.get(40..)),
        // The simulator's packets name their flow, in place of ports.
        EXPERIMENTAL if packet.starts_with(b"softmesh") => (&[][..], packet.get(8..10)?, None),
        _ => (&[][..], &[][..], None),
    };
    let has_ports = protocol.first().is_some_and(|it| WITH_PORTS.contains(it));
    let ports = transport.filter(|_| has_ports).and_then(|it| it.get(..4));
    Some([
        ends,
        ether_type,
        protocol,
        addresses,
        ports.unwrap_or_default(),
    ])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const HEAD: [u8; 12] = [0, 31, 1, 2, 3, 4, 0xaa, 0xaa, 3, 0, 0, 0];

    /// The bytes of `packet` on which the hash depends.
    fn telling(ether_type: &[u8], packet: &[u8]) -> Vec<usize> {
        let hash = |packet: &[u8]| of(&[&HEAD, ether_type, packet].concat());
        let tells = |&index: &usize| {
            let mut other = packet.to_vec();
            other[index] ^= 0x40;
            hash(&other) != hash(packet)
        };
        (0..packet.len()).filter(tells).collect()
    }

    #[test]
    fn addresses_protocol_and_ports_tell_conversations_apart() {
        let mut packet = [0; 60];
        (packet[0], packet[9]) = (0x45, 17);
        let five_tuple: Vec<_> = [7, 9].into_iter().chain(12..24).collect();
        assert_eq!(telling(&[8, 0], &packet), five_tuple);
        assert_eq!(telling(&[0x81, 0, 0, 7, 8, 0], &packet), five_tuple);
        packet[6] = 0x20;
        let of_fragments: Vec<_> = [9].into_iter().chain(12..20).collect();
        assert_eq!(telling(&[8, 0], &packet), of_fragments);
        packet[6] = 6;
        let of_ipv6: Vec<_> = [6].into_iter().chain(8..44).collect();
        assert_eq!(telling(&[0x86, 0xdd], &packet), of_ipv6);
        assert_eq!(telling(&[0x88, 0xb5], &packet), [0; 0]);
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(500))]

        #[test]
        fn any_packet_has_a_conversation_whatever_its_mesh_sequence_number(
            ether_type in prop::sample::select(vec![IPV4, IPV6, EXPERIMENTAL, VLAN_TAGS[0]]),
            packet in prop::collection::vec(any::<u8>(), 0..60),
        ) {
            let mut body = [&HEAD[..], &ether_type.to_be_bytes(), &packet].concat();
            let before = of(&body);
            body[1..6].fill(9);
            prop_assert_eq!(of(&body), before);
        }
    }
}
