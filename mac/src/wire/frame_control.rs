//! The Frame Control field (7.1.3.1).

/// The type and subtype of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameKind {
    /// A management frame.
    Management(ManagementSubtype),
    /// A control frame, with its subtype.
    Control(u8),
    /// A data frame, with its subtype.
    Data(u8),
    /// Type 3, with its subtype.
    Extension(u8),
}

/// The subtype of a management frame (Table 7-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the variants are the standard's names")]
pub enum ManagementSubtype {
    AssociationRequest,
    AssociationResponse,
    ReassociationRequest,
    ReassociationResponse,
    ProbeRequest,
    ProbeResponse,
    TimingAdvertisement,
    Reserved7,
    Beacon,
    Atim,
    Disassociation,
    Authentication,
    Deauthentication,
    Action,
    ActionNoAck,
    Reserved15,
}

impl ManagementSubtype {
    const ALL: [Self; 16] = [
        Self::AssociationRequest,
        Self::AssociationResponse,
        Self::ReassociationRequest,
        Self::ReassociationResponse,
        Self::ProbeRequest,
        Self::ProbeResponse,
        Self::TimingAdvertisement,
        Self::Reserved7,
        Self::Beacon,
        Self::Atim,
        Self::Disassociation,
        Self::Authentication,
        Self::Deauthentication,
        Self::Action,
        Self::ActionNoAck,
        Self::Reserved15,
    ];
}

/// The Frame Control field. The constants are its flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameControl(pub u16);

impl FrameControl {
    /// To DS.
    pub const TO_DS: u16 = 1 << 8;
    /// From DS.
    pub const FROM_DS: u16 = 1 << 9;
    /// More Fragments.
    pub const MORE_FRAGMENTS: u16 = 1 << 10;
    /// Retry.
    pub const RETRY: u16 = 1 << 11;
    /// Power Management.
    pub const POWER_MANAGEMENT: u16 = 1 << 12;
    /// More Data.
    pub const MORE_DATA: u16 = 1 << 13;
    /// Protected Frame.
    pub const PROTECTED: u16 = 1 << 14;
    /// Order.
    pub const ORDER: u16 = 1 << 15;

    /// The field of a frame of this kind, with no flag set.
    pub const fn new(kind: FrameKind) -> Self {
        let (frame_type, subtype) = match kind {
            FrameKind::Management(subtype) => (0, subtype as u8),
            FrameKind::Control(subtype) => (1, subtype),
            FrameKind::Data(subtype) => (2, subtype),
            FrameKind::Extension(subtype) => (3, subtype),
        };
        Self((subtype as u16 & 0xf) << 4 | frame_type << 2)
    }

    /// The protocol version, which is 0 in every frame that this MAC reads.
    pub const fn version(self) -> u8 {
        self.0 as u8 & 3
    }

    /// The type and subtype.
    pub const fn kind(self) -> FrameKind {
        let subtype = self.0 as u8 >> 4;
        match self.0 >> 2 & 3 {
            0 => FrameKind::Management(ManagementSubtype::ALL[subtype as usize]),
            1 => FrameKind::Control(subtype),
            2 => FrameKind::Data(subtype),
            _ => FrameKind::Extension(subtype),
        }
    }

    /// Whether all of `flags` are set.
    pub const fn has(self, flags: u16) -> bool {
        self.0 & flags == flags
    }

    /// The field with `flags` set or cleared.
    #[must_use]
    pub const fn with(self, flags: u16, set: bool) -> Self {
        Self(if set { self.0 | flags } else { self.0 & !flags })
    }
}
