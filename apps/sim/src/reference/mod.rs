//! What theory allows: yardsticks that share no code with the receiver or the MAC.

mod bianchi;
mod ideal;

pub use bianchi::saturated_dcf_mbps;
pub use ideal::IdealLink;
