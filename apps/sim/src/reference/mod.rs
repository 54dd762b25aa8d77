//! What theory allows: yardsticks that share no code with the receiver or the MAC.

mod bianchi;
mod generated;
mod ideal;

pub use bianchi::saturated_dcf_mbps;
pub use generated::small_scenario;
pub use ideal::IdealLink;
