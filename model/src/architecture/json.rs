//! `architecture.json`.

use serde::{Deserialize, Serialize, de::IgnoredAny};

use super::{Architecture, Node, Output};
use crate::{Error, Result};

const FORMAT: &str = "artemis-architecture";
/// A commitment's id hashes this encoding, so an old architecture must be written as it was read.
const VERSION: u32 = 1;
const MAX_BYTES: usize = 256 << 20;

/// Read first, so that a later version is named as such and not as an unknown field.
#[derive(Deserialize)]
struct Header {
    format: String,
    version: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Body {
    #[serde(rename = "format")]
    _format: IgnoredAny,
    #[serde(rename = "version")]
    _version: IgnoredAny,
    precision: u32,
    nodes: Vec<Node>,
    outputs: Vec<Output>,
}

impl Architecture {
    /// Parses and validates `architecture.json`.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        let invalid = Error::InvalidArchitecture;
        if bytes.len() > MAX_BYTES {
            return Err(invalid(format!("it is larger than {} MiB", MAX_BYTES >> 20)));
        }
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let Header { format, version } = serde_json::from_slice(bytes)
            .map_err(|error| invalid(format!("this is not an architecture.json: {error}")))?;
        if format != FORMAT {
            return Err(invalid(format!("its format is {format:?}, not {FORMAT:?}")));
        }
        if version != VERSION {
            return Err(invalid(format!(
                "it has version {version}, and this release reads version {VERSION}; upgrade Artemis"
            )));
        }
        let Body { precision, nodes, outputs, .. } =
            serde_json::from_slice(bytes).map_err(|error| invalid(error.to_string()))?;
        let architecture = Self { precision, nodes, outputs };
        architecture.validate()?;
        Ok(architecture)
    }

    /// The canonical `architecture.json`, with one node to a line. Ids hash these bytes.
    pub fn to_json(&self) -> Vec<u8> {
        format!(
            "{{\n  \"format\": \"{FORMAT}\",\n  \"version\": {VERSION},\n  \"precision\": {},\n  \
             \"nodes\": [\n    {}\n  ],\n  \"outputs\": [\n    {}\n  ]\n}}\n",
            self.precision,
            lines(&self.nodes),
            lines(&self.outputs),
        )
        .into_bytes()
    }
}

fn lines(items: &[impl Serialize]) -> String {
    let line = |item| serde_json::to_string(item).expect("strings and integers always serialise");
    items.iter().map(line).collect::<Vec<_>>().join(",\n    ")
}
