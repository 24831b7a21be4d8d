//! `model.key`: all that a verifier needs.
//!
//! ```text
//! header | scheme | [τ]G2 (KZG only) | circuit | list of commitments | interface (if any) | recipe
//! ```

use alloc::vec::Vec;

use super::{
    bytes::{Reader, Writer},
    circuit::Circuit,
    commitment::{Chunk, Commitment},
    interface::{InputMode, Interface},
    limits,
};
use crate::{Error, FileKind, Id, Scheme, curve::PointBytes};

/// `[τ]G2` as the little-endian coordinates `x.c0`, `x.c1`, `y.c0`, `y.c1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TauG2(pub [u8; 128]);

impl TauG2 {
    /// The SRS fingerprint, which every size of one ceremony shares.
    pub fn fingerprint(&self) -> Id {
        Id::digest("Artemis SRS", &self.0)
    }
}

/// A verifying key, whose points and constants are still encoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Key {
    /// The verifier's part of the SRS under KZG, and nothing under IPA.
    pub tau: Option<TauG2>,
    /// The circuit, with its link.
    pub circuit: Circuit,
    /// The commitments that the circuit links, in order.
    pub commitments: Vec<Commitment>,
    /// What the public values mean, if the circuit is a model's.
    pub interface: Option<Interface>,
    /// How the prover built the circuit. The verifier only hashes it; an audit rebuilds from it.
    pub recipe: Vec<u8>,
}

impl Key {
    /// The model id of the key with these bytes.
    pub fn id_of(bytes: &[u8]) -> Id {
        Id::digest("Artemis key", bytes)
    }

    /// The scheme.
    pub fn scheme(&self) -> Scheme {
        if self.tau.is_some() { Scheme::Kzg } else { Scheme::Ipa }
    }

    /// The SRS fingerprint under KZG.
    pub fn fingerprint(&self) -> Option<Id> {
        self.tau.as_ref().map(TauG2::fingerprint)
    }

    /// The id of the key's commitment, or a hash of the ids if it has several.
    pub fn commitment_id(&self) -> Id {
        match &self.commitments[..] {
            [only] => only.id(),
            several => {
                let ids: Vec<u8> =
                    several.iter().flat_map(|commitment| commitment.id().0).collect();
                Id::digest("Artemis commits", &ids)
            }
        }
    }

    /// The chunks of the key's commitments, in order.
    pub fn chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.commitments.iter().flat_map(|commitment| &commitment.0.chunks)
    }

    /// The lengths of the chunks that each proof brings for its input.
    pub fn input_chunk_lengths(&self) -> &[usize] {
        match self.interface.as_ref().map(|interface| &interface.mode) {
            Some(InputMode::Committed(lengths)) => lengths,
            _ => &[],
        }
    }

    /// The external opening is of a polynomial with `2^link_k` coefficients. The mask has two.
    pub fn link_k(&self) -> u32 {
        let own = self.chunks().map(|chunk| chunk.length);
        Self::link_k_of(own.chain(self.input_chunk_lengths().iter().copied()))
    }

    /// [`Key::link_k`] for chunks of these lengths.
    pub fn link_k_of(lengths: impl Iterator<Item = usize>) -> u32 {
        lengths.fold(2, usize::max).next_power_of_two().ilog2()
    }

    /// Every point in the key: the fixed columns, the permutation, then the chunks.
    pub fn points(&self) -> impl Iterator<Item = &PointBytes> {
        let sigmas = self.circuit.permutation.iter().map(|(_, sigma)| sigma);
        self.circuit.fixed.iter().chain(sigmas).chain(self.chunks().map(|chunk| &chunk.point))
    }

    /// The bytes of `model.key`.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut writer = Writer::file(FileKind::Key);
        writer.number(self.tau.is_some().into());
        self.tau.iter().for_each(|tau| writer.raw(&tau.0));
        self.circuit.write(&mut writer);
        writer.list(&self.commitments, |writer, commitment| commitment.write_body(writer));
        writer.number(self.interface.is_some().into());
        self.interface.iter().for_each(|interface| interface.write(&mut writer));
        writer.bytes(&self.recipe);
        writer.0
    }

    /// Reads `model.key`, checking every size and index.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader::file(FileKind::Key, bytes)?;
        reader.require(bytes.len() <= limits::KEY_BYTES, "it is over the limit of 32 MiB")?;
        let (scheme, tau) = match reader.index("scheme", 2)? {
            0 => (Scheme::Ipa, None),
            _ => (Scheme::Kzg, Some(TauG2(reader.array()?))),
        };
        let circuit = Circuit::read(&mut reader, scheme)?;
        let srs = tau.as_ref().map(TauG2::fingerprint);
        let commitments =
            reader.list("the number of commitments", limits::COMMITMENTS, |reader| {
                Commitment::read_body(reader, srs)
            })?;
        reader.require(!commitments.is_empty(), "it has no commitment")?;
        let interface = match reader.index("interface", 2)? {
            0 => None,
            _ => Some(Interface::read(&mut reader, scheme)?),
        };
        let recipe = reader.bytes("the recipe's length", limits::RECIPE_BYTES)?.into();
        reader.finish()?;

        let key = Self { tau, circuit, commitments, interface, recipe };
        reader.require(key.chunks().count() <= limits::CHUNKS, "it has too many chunks")?;
        let public_count: usize = key.circuit.instance_lengths.iter().sum();
        let fits = key.interface.iter().all(|interface| interface.public_count() == public_count);
        reader.require(fits, "its tensors do not match its circuit's public values")?;
        Ok(key)
    }
}
