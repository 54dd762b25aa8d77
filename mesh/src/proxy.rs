//! Hosts on the LANs behind mesh stations (11A.6), learnt from their frames as a bridge learns.

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress};

use crate::context::Context;
use crate::wire::AddressExtension;
use crate::{Msdu, SendError};

const MAX_HOSTS: usize = 4096;

/// For each host, the station that it is behind, and when it was last heard.
#[derive(Debug, Default)]
pub(crate) struct Proxies(BTreeMap<MacAddress, (MacAddress, Instant)>);

impl Proxies {
    pub(crate) fn proxy_of(&self, host: MacAddress) -> Option<MacAddress> {
        self.0.get(&host).map(|&(proxy, _)| proxy)
    }
}

/// Notes that a frame from `source` has entered the mesh at `station`.
pub(crate) fn learn(cx: &mut Context, source: MacAddress, station: MacAddress) {
    let hosts = &mut cx.proxies.0;
    if source == station {
        hosts.remove(&source);
    } else if !source.is_group() && source != cx.config.address {
        hosts.insert(source, (station, cx.now));
    }
    if hosts.len() > MAX_HOSTS
        && let Some((&stalest, _)) = hosts.iter().min_by_key(|(_, (_, heard))| *heard)
    {
        hosts.remove(&stalest);
        cx.counters.dropped_table_full += 1;
    }
}

/// The mesh destination of an MSDU from above, and the addresses that it needs beside that. An
/// unknown destination is taken to be a mesh station.
pub(crate) fn address(
    cx: &mut Context,
    msdu: &Msdu,
) -> Result<(MacAddress, AddressExtension), SendError> {
    let (own, source, destination) = (cx.config.address, msdu.source, msdu.destination);
    if source.is_group() {
        return Err(SendError::GroupSource(source));
    }
    learn(cx, source, own);
    let exit = cx.proxies.proxy_of(destination).unwrap_or(destination);
    let extension = if exit == own {
        return Err(SendError::OwnDestination);
    } else if source == own && exit == destination {
        AddressExtension::None
    } else if destination.is_group() {
        AddressExtension::Source(source)
    } else {
        AddressExtension::Both {
            destination,
            source,
        }
    };
    Ok((exit, extension))
}
