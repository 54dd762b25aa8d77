//! The flags that say how frames are sent.

use clap::Args;
use softmesh_captures::ppdus::{Checked, Choice};
use softmesh_phy::{Bandwidth, Format, Preamble};

use crate::units::finite;
use crate::{UsageError, terminal};

#[derive(Args)]
#[command(next_help_heading = "Format [default: as each frame was captured, else 6 Mb/s]")]
pub(super) struct SchemeArgs {
    /// Mb/s: 6, 9, 12, 18, 24, 36, 48 or 54 of OFDM, or 1, 2, 5.5 or 11 of 802.11b
    #[arg(long, value_name = "MBPS", value_parser = finite)]
    rate: Option<f64>,

    /// The short preamble of 802.11b
    #[arg(long, conflicts_with = "greenfield")]
    short_preamble: bool,

    /// ofdm (802.11a and g), dsss (b), ht (n) or vht (ac) [default: that of --rate, or ht with --mcs]
    #[arg(long, value_name = "NAME", value_parser = format)]
    phy: Option<Format>,

    /// 0 to 7 for ht; for vht, up to 8, or 9 with --bandwidth 40
    #[arg(long, value_name = "N")]
    mcs: Option<u8>,

    /// The guard interval of 400 ns
    #[arg(long)]
    short_gi: bool,

    /// LDPC in place of the convolutional code
    #[arg(long)]
    ldpc: bool,

    /// The preamble of 802.11n without the part for older stations
    #[arg(long)]
    greenfield: bool,

    /// Put up to N frames into each A-MPDU
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    ampdu: Option<u16>,

    /// With vht, each line is the whole PSDU, and gets no delimiter
    #[arg(long, conflicts_with = "ampdu")]
    raw_psdu: bool,

    /// With vht: 0 for frames to an access point [default: 63]
    #[arg(long, value_name = "N")]
    group_id: Option<u8>,

    /// With vht: 0 to 511 [default: 0]
    #[arg(long, value_name = "N")]
    partial_aid: Option<u16>,
}

impl SchemeArgs {
    pub(super) fn choice(&self) -> Choice {
        let mut choice = Choice::default();
        (choice.format, choice.rate_mbps, choice.mcs) = (self.phy, self.rate, self.mcs);
        choice.preamble = (self.short_preamble.then_some(Preamble::Short))
            .or(self.greenfield.then_some(Preamble::Greenfield));
        (choice.short_gi, choice.ldpc) = (self.short_gi, self.ldpc);
        (choice.aggregate, choice.is_raw) = (self.ampdu.map(usize::from), self.raw_psdu);
        (choice.group_id, choice.partial_aid) = (self.group_id, self.partial_aid);
        choice
    }
}

/// Checks `choice` for a channel, and passes on any warning.
pub(crate) fn checked(
    choice: Choice,
    bandwidth: Bandwidth,
    speed: f64,
) -> Result<Checked, UsageError> {
    let checked =
        (choice.check(bandwidth, speed)).map_err(|error| UsageError(error.to_string()))?;
    checked.warning().iter().for_each(terminal::warn);
    Ok(checked)
}

fn format(text: &str) -> Result<Format, &'static str> {
    let found = Format::ALL
        .iter()
        .find(|it| it.name().eq_ignore_ascii_case(text));
    found.copied().ok_or("write ofdm, dsss, ht or vht")
}
