//! A metric and a rate control in Python. The adapters in `_plugins.py` check what those return.
//!
//! The traits cannot fail. After an exception they give harmless values, until the run has stopped.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use softmesh_mac::rate::{Load, RateControl, RateControlFactory, RateSetup, Report, Snr};
use softmesh_mac::{Instant, MacAddress};
use softmesh_mesh::wire::Identifier;
use softmesh_mesh::{LinkState, Metric, StationConfig};
use softmesh_phy::{RxVector, TxVector};

use crate::work::{Control, lock};

/// The name of any such metric on the air. It is locally administered.
const IDENTIFIER: Identifier = Identifier {
    oui: *b"\x02PY",
    value: 1,
};

/// The adapters that a user has given.
#[derive(FromPyObject)]
pub(crate) struct Plugins(Option<Py<PyAny>>, Option<Py<PyAny>>);

/// The plug-ins at work in a run, or in runs that follow each other.
pub(crate) struct Host {
    plugins: Plugins,
    control: Arc<Control>,
    names: Mutex<BTreeMap<MacAddress, String>>,
}

impl Plugins {
    pub(crate) fn are_given(&self) -> bool {
        self.0.is_some() || self.1.is_some()
    }
}

impl Host {
    pub(crate) fn new(plugins: Plugins, control: &Arc<Control>) -> Arc<Self> {
        Arc::new(Self {
            plugins,
            control: Arc::clone(control),
            names: Mutex::default(),
        })
    }

    pub(crate) fn configure(self: &Arc<Self>, name: &str, config: &mut StationConfig) {
        lock(&self.names).insert(config.address, name.to_owned());
        if self.plugins.0.is_some() {
            let metric = PythonMetric {
                host: Arc::clone(self),
                station: name.to_owned(),
            };
            config.paths.profile = config.paths.profile.clone().with_metric(metric);
        }
        if self.plugins.1.is_some() {
            let (host, station) = (Arc::clone(self), name.to_owned());
            let make = move |setup: &RateSetup| PythonRates::new(&host, &station, setup);
            config.mac.rate_control = RateControlFactory::new("python", make);
        }
    }

    fn name(&self, address: MacAddress) -> String {
        let name = lock(&self.names).get(&address).cloned();
        name.unwrap_or_else(|| address.to_string())
    }

    /// `None` if this or an earlier call has raised an exception.
    fn call<A, T>(&self, object: Option<&Py<PyAny>>, method: &str, arguments: A) -> Option<T>
    where
        A: for<'py> PyCallArgs<'py>,
        T: for<'a, 'py> FromPyObject<'a, 'py>,
    {
        let object = object.filter(|_| !self.control.has_failed())?;
        let outcome = Python::try_attach(|py| {
            let value = object.bind(py).call_method1(method, arguments)?;
            value.extract().map_err(Into::into)
        })?;
        outcome.map_err(|error| self.control.fail(error)).ok()
    }
}

struct PythonMetric {
    host: Arc<Host>,
    station: String,
}

impl Metric for PythonMetric {
    fn identifier(&self) -> Identifier {
        IDENTIFIER
    }

    fn link(&self, link: &LinkState) -> u32 {
        let neighbour = link.neighbour.map(|it| self.host.name(it.address));
        let (station, mbps) = (self.station.as_str(), link.vector.mbps());
        let state = (station, neighbour, mbps, link.error_rate, link.snr_db);
        let adapter = self.host.plugins.0.as_ref();
        self.host.call(adapter, "link", state).unwrap_or(1)
    }

    fn initial(&self) -> u32 {
        let adapter = self.host.plugins.0.as_ref();
        self.host.call(adapter, "initial", ()).unwrap_or(0)
    }

    fn extend(&self, path: u32, link: u32) -> u32 {
        let adapter = self.host.plugins.0.as_ref();
        (self.host.call(adapter, "extend", (path, link))).unwrap_or(u32::MAX)
    }

    fn is_better(&self, challenger: u32, incumbent: u32) -> bool {
        let adapter = self.host.plugins.0.as_ref();
        (self.host).call(adapter, "is_better", (challenger, incumbent)) == Some(true)
    }
}

/// Python chooses a vector by its place in `vectors`.
struct PythonRates {
    host: Arc<Host>,
    adapter: Option<Py<PyAny>>,
    vectors: Vec<TxVector>,
}

impl PythonRates {
    fn new(host: &Arc<Host>, station: &str, setup: &RateSetup) -> Self {
        let rates: Vec<f64> = setup.vectors.iter().map(|it| it.mbps()).collect();
        let link = (station, host.name(setup.neighbour), rates, setup.seed);
        Self {
            adapter: host.call(host.plugins.1.as_ref(), "__call__", link),
            host: Arc::clone(host),
            vectors: setup.vectors.clone(),
        }
    }

    fn tell(&self, method: &str, arguments: impl for<'py> PyCallArgs<'py>) {
        let _: Option<Py<PyAny>> = self.host.call(self.adapter.as_ref(), method, arguments);
    }

    fn choose(&self, method: &str, arguments: impl for<'py> PyCallArgs<'py>) -> TxVector {
        let index: Option<usize> = self.host.call(self.adapter.as_ref(), method, arguments);
        *(index.and_then(|it| self.vectors.get(it))).unwrap_or(&self.vectors[0])
    }
}

impl RateControl for PythonRates {
    fn select(&self, load: &Load) -> TxVector {
        self.choose("select", (load.psdu_len,))
    }

    fn retry(&self, selected: TxVector, losses: u8) -> TxVector {
        self.choose("retry", (selected.mbps(), losses))
    }

    fn report(&mut self, it: &Report) {
        let (at_s, mbps) = (seconds(it.at), it.vector.mbps());
        let outcome = (it.psdu_len, it.delivered, it.is_retry, it.is_contended);
        self.tell("report", (at_s, mbps, outcome));
    }

    fn hear(&mut self, now: Instant, vector: &RxVector, _: Snr) {
        self.tell("hear", (seconds(now), vector.snr_db));
    }

    fn error_rate(&self, vector: TxVector) -> f32 {
        let adapter = self.adapter.as_ref();
        (self.host.call(adapter, "error_rate", (vector.mbps(),))).unwrap_or(0.0)
    }

    fn reset(&mut self) {
        self.tell("reset", ());
    }
}

impl fmt::Debug for PythonRates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a rate control in Python")
    }
}

fn seconds(time: Instant) -> f64 {
    Duration::as_secs_f64(&(time - Instant::ZERO))
}
