//! A deterministic simulator of softmesh stations.
