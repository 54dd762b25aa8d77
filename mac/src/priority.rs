//! User priorities and the access categories that they map to (9.1.3.1).

use std::fmt;

/// One of EDCA's four classes of traffic, ordered from least to most urgent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum AccessCategory {
    /// AC_BK.
    Background,
    /// AC_BE.
    #[default]
    BestEffort,
    /// AC_VI.
    Video,
    /// AC_VO.
    Voice,
}

impl AccessCategory {
    /// Every category, least urgent first. `category as usize` is its index here.
    pub const ALL: [Self; 4] = [Self::Background, Self::BestEffort, Self::Video, Self::Voice];

    /// The priority that stands for this category.
    pub const fn priority(self) -> Priority {
        Priority([1, 0, 5, 6][self as usize])
    }
}

impl fmt::Display for AccessCategory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["bk", "be", "vi", "vo"][*self as usize])
    }
}

/// An IEEE 802.1D user priority, 0 to 7. It goes on the air as the TID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Priority(u8);

impl Priority {
    pub(crate) const HIGHEST: Self = Self(7);
    const STREAM: u8 = 8;

    pub(crate) const fn of_tid(tid: u8) -> Self {
        Self(tid & 0xf)
    }

    /// The same priority in a traffic stream, whose TID is 8 higher. A stream has a queue of its
    /// own, which is served in the periods that the station [owns](crate::Usage::Own).
    #[must_use]
    pub const fn stream(self) -> Self {
        Self(self.0 | Self::STREAM)
    }

    /// The same priority outside any stream.
    #[must_use]
    pub const fn user(self) -> Self {
        Self(self.0 & !Self::STREAM)
    }

    /// Whether it belongs to a traffic stream.
    pub const fn is_stream(self) -> bool {
        self.0 & Self::STREAM != 0
    }

    /// The priority `value`, if that is 7 or less.
    pub const fn new(value: u8) -> Option<Self> {
        if value < 8 { Some(Self(value)) } else { None }
    }

    /// The priority as a number.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The category that carries this priority (Table 9-1).
    pub const fn category(self) -> AccessCategory {
        match self.user().0 {
            1 | 2 => AccessCategory::Background,
            4 | 5 => AccessCategory::Video,
            6 | 7 => AccessCategory::Voice,
            _ => AccessCategory::BestEffort,
        }
    }

    /// The priority that an Ethernet frame asks for; `payload` is what follows the EtherType.
    ///
    /// A VLAN tag's priority counts first. Where it is 0, or there is no tag, an IP packet's DSCP
    /// decides.
    pub fn of_ethernet(mut ether_type: u16, mut payload: &[u8]) -> Self {
        const IPV4: u16 = 0x0800;
        const IPV6: u16 = 0x86dd;
        const CUSTOMER_TAG: u16 = 0x8100;
        const SERVICE_TAG: u16 = 0x88a8;
        loop {
            match (ether_type, payload) {
                (CUSTOMER_TAG | SERVICE_TAG, [tag, _, high, low, inner @ ..]) => {
                    if tag >> 5 != 0 {
                        return Self(tag >> 5);
                    }
                    (ether_type, payload) = (u16::from_be_bytes([*high, *low]), inner);
                }
                (IPV4, [_, class, ..]) => return Self::of_dscp(class >> 2),
                (IPV6, [high, low, ..]) => return Self::of_dscp((high & 0x0f) << 2 | low >> 6),
                _ => return Self::default(),
            }
        }
    }

    /// The DSCP's top three bits, except where RFC 8325 and RFC 8622 recommend otherwise.
    const fn of_dscp(dscp: u8) -> Self {
        Self(match dscp {
            1 => 1,                 // lower effort
            10 | 12 | 14 | 16 => 0, // AF1x, CS2
            18 | 20 | 22 => 3,      // AF2x
            24 | 26 | 28 | 30 => 4, // CS3, AF3x
            44 | 46 => 6,           // VOICE-ADMIT, EF
            48 => 7,                // CS6
            _ => dscp >> 3,
        })
    }
}

impl From<AccessCategory> for Priority {
    fn from(category: AccessCategory) -> Self {
        category.priority()
    }
}

#[cfg(test)]
mod tests {
    use super::AccessCategory::*;
    use super::*;

    #[test]
    fn each_category_has_a_priority_of_its_own() {
        for category in AccessCategory::ALL {
            assert_eq!(category.priority().category(), category);
        }
    }

    #[test]
    fn tags_and_code_points_choose_the_category() {
        let cases: [(u16, &[u8], AccessCategory); 9] = [
            (0x0800, &[0x45, 0x00], BestEffort),
            (0x0800, &[0x45, 0xb8], Voice),      // EF
            (0x0800, &[0x45, 0x88], Video),      // AF41
            (0x0800, &[0x45, 0x20], Background), // CS1
            (0x86dd, &[0x6b, 0x80], Voice),      // EF
            (0x8100, &[0xa0, 0x07, 0x08, 0x00, 0x45, 0xb8], Video),
            (0x8100, &[0x00, 0x07, 0x08, 0x00, 0x45, 0xb8], Voice),
            (0x8100, &[0xe0], BestEffort),
            (0x0806, &[0xff, 0xff], BestEffort),
        ];
        for (ether_type, payload, category) in cases {
            let priority = Priority::of_ethernet(ether_type, payload);
            assert_eq!(priority.category(), category, "{payload:02x?}");
        }
    }
}
