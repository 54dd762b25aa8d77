//! What release 0.1.0 offered, and `softmesh-settings` now holds.

#![allow(deprecated)]

/// Other files in the dialect of scenarios. `softmesh_settings` supersedes it.
#[deprecated(note = "use softmesh_settings")]
pub mod settings {
    use std::fmt::Display;
    use std::ops::RangeInclusive;
    use std::path::{Path, PathBuf};

    use softmesh_mac::MacAddress;
    use softmesh_mesh::StationConfig;
    use softmesh_settings::{self as new, security, station};

    use super::radius::Server;
    use crate::ScenarioError;

    /// Says where a key that is valid elsewhere in the document should go.
    pub type Homes = new::Homes;

    /// A mistake whose place is still a byte offset.
    #[derive(Debug)]
    pub struct Fault(new::Fault);

    /// A table that holds only keys which are allowed in it.
    #[derive(Clone, Copy)]
    pub struct Section<'a>(new::Section<'a>);

    /// A value and the key that it belongs to.
    #[derive(Clone, Copy)]
    pub struct Value<'a>(new::Value<'a>);

    /// What a node needs to know of security beside its station's configuration.
    #[derive(Debug)]
    #[non_exhaustive]
    pub struct NodeSecurity {
        /// The authentication server, if the station is a key distributor that has one.
        pub radius: Option<Server>,
        /// The files that credentials were read from.
        pub files: Vec<PathBuf>,
        /// What is unsafe about the settings.
        pub warnings: Vec<String>,
    }

    /// See [`softmesh_settings::load`].
    pub fn load<T>(
        path: &Path,
        keys: &[&str],
        homes: Homes,
        read: impl FnOnce(&Section<'_>) -> Result<T, Fault>,
    ) -> Result<T, ScenarioError> {
        let read = |root: &new::Section<'_>| read(&Section(*root)).map_err(|fault| fault.0);
        new::load(path, keys, homes, read).map_err(ScenarioError)
    }

    /// See [`station::is_mesh_key`].
    pub fn is_mesh_key(key: &str) -> bool {
        station::is_mesh_key(key)
    }

    /// See [`station::read_address`].
    pub fn read_address(value: Value<'_>) -> Result<MacAddress, Fault> {
        station::read_address(value.0).map_err(Fault)
    }

    /// See [`station::read_live`].
    pub fn read_mesh(mesh: Value<'_>, config: &mut StationConfig) -> Result<(), Fault> {
        station::read_live(mesh.0, config).map_err(Fault)
    }

    /// See [`security::read_live`].
    pub fn read_security(
        root: &Section<'_>,
        path: &Path,
        config: &mut StationConfig,
    ) -> Result<NodeSecurity, Fault> {
        let security = security::read_live(&root.0, path, config).map_err(Fault)?;
        Ok(NodeSecurity {
            radius: security.radius.map(Server),
            files: security.files,
            warnings: security.warnings,
        })
    }

    #[allow(missing_docs, reason = "softmesh_settings::Section has them")]
    impl<'a> Section<'a> {
        pub fn get(&self, key: &str) -> Option<Value<'a>> {
            self.0.get(key).map(Value)
        }

        pub fn require(&self, key: &str) -> Result<Value<'a>, Fault> {
            self.0.require(key).map(Value).map_err(Fault)
        }

        pub fn read<T>(
            &self,
            key: &str,
            convert: impl FnOnce(Value<'a>) -> Result<T, Fault>,
        ) -> Result<Option<T>, Fault> {
            self.get(key).map(convert).transpose()
        }

        pub fn update<T>(
            &self,
            key: &str,
            target: &mut T,
            convert: impl FnOnce(Value<'a>) -> Result<T, Fault>,
        ) -> Result<(), Fault> {
            let convert = |value| convert(Value(value)).map_err(|fault| fault.0);
            self.0.update(key, target, convert).map_err(Fault)
        }

        pub fn tables(
            &self,
            key: &str,
            title: &'static str,
            keys: &[&[&str]],
            limit: usize,
        ) -> Result<Vec<Self>, Fault> {
            let tables = self.0.tables(key, title, keys, limit).map_err(Fault)?;
            Ok(tables.into_iter().map(Self).collect())
        }

        pub fn fault(&self, cause: impl Display) -> Fault {
            Fault(self.0.fault(cause))
        }
    }

    #[allow(missing_docs, reason = "softmesh_settings::Value has them")]
    impl<'a> Value<'a> {
        pub fn fault(self, cause: impl Display) -> Fault {
            Fault(self.0.fault(cause))
        }

        pub fn expected(self, what: impl Display) -> Fault {
            Fault(self.0.expected(what))
        }

        pub fn as_str(self) -> Option<&'a str> {
            self.0.as_str()
        }

        pub fn text(self) -> Result<&'a str, Fault> {
            self.0.text().map_err(Fault)
        }

        pub fn boolean(self) -> Result<bool, Fault> {
            self.0.boolean().map_err(Fault)
        }

        pub fn number(self, range: RangeInclusive<f64>) -> Result<f64, Fault> {
            self.0.number(range).map_err(Fault)
        }

        pub fn integer<T>(self, range: RangeInclusive<T>) -> Result<T, Fault>
        where
            T: TryFrom<i128> + PartialOrd + Display,
        {
            self.0.integer(range).map_err(Fault)
        }

        pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, Fault> {
            self.0.choice(choices).map_err(Fault)
        }

        pub fn list(self, lengths: RangeInclusive<usize>, what: &str) -> Result<Vec<Self>, Fault> {
            let items = self.0.list(lengths, what).map_err(Fault)?;
            Ok(items.into_iter().map(Self).collect())
        }

        pub fn table(self, title: &'static str, keys: &[&[&str]]) -> Result<Section<'a>, Fault> {
            self.0.table(title, keys).map(Section).map_err(Fault)
        }
    }
}

/// A key distributor's way to its RADIUS server. `softmesh_settings::radius` supersedes it.
#[allow(missing_docs, reason = "softmesh_settings::radius has them")]
#[deprecated(note = "use softmesh_settings::radius")]
pub mod radius {
    use std::{fmt, io};

    use softmesh_mesh::msa::{EapAnswer, EapRequest};
    use softmesh_settings::radius as new;

    #[derive(Clone, Debug)]
    pub struct Server(pub(super) new::Server);

    #[derive(Debug)]
    pub struct Connection(new::Connection);

    #[derive(Debug)]
    #[non_exhaustive]
    pub struct Outcome {
        pub request: EapRequest,
        pub answer: Option<EapAnswer>,
        pub complaint: Option<String>,
    }

    impl Server {
        pub fn connect(&self) -> io::Result<Connection> {
            self.0.connect().map(Connection)
        }
    }

    impl fmt::Display for Server {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.0.fmt(f)
        }
    }

    impl Connection {
        pub fn send(&mut self, request: &EapRequest) {
            self.0.send(request);
        }

        pub fn is_waiting(&self) -> bool {
            self.0.is_waiting()
        }

        pub fn poll(&mut self) -> Option<Outcome> {
            self.0.poll().map(|it| Outcome {
                request: it.request,
                answer: it.answer,
                complaint: it.complaint,
            })
        }
    }
}
