//! `model.key`: all that a verifier needs.
//!
//! ```text
//! header | scheme | [τ]G2 (KZG only) | list of segments | list of commitments
//!        | list of the boundary's chunk lengths | interface (if any) | recipe
//! ```

use alloc::vec::Vec;

use super::{
    bytes::{Reader, Writer},
    commitment::{Chunk, Commitment, read_chunk_length},
    interface::{InputMode, Interface},
    limits,
    segment::{Segment, Spans},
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
    /// The circuits. Only a model that is too large to prove in one piece has several.
    pub segments: Vec<Segment>,
    /// The commitments that the segments link, in order.
    pub commitments: Vec<Commitment>,
    /// The lengths of the chunks that each proof brings for the values that cross between segments.
    pub boundary: Vec<usize>,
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

    /// The length of every chunk that a segment may link: the key's, the input's, the boundary's.
    pub fn chunk_lengths(&self) -> Vec<usize> {
        let brought = self.input_chunk_lengths().iter().chain(&self.boundary).copied();
        self.chunks().map(|chunk| chunk.length).chain(brought).collect()
    }

    /// The largest `link_k` of any segment.
    pub fn link_k(&self) -> u32 {
        Self::link_k_of(self.chunk_lengths().into_iter())
    }

    /// The external opening of chunks of these lengths is of a polynomial with `2^link_k`
    /// coefficients. The mask has two.
    pub fn link_k_of(lengths: impl Iterator<Item = usize>) -> u32 {
        lengths.fold(2, usize::max).next_power_of_two().ilog2()
    }

    /// No polynomial in a proof has more than `2^largest_k` coefficients.
    pub fn largest_k(&self) -> u32 {
        self.segments.iter().map(|segment| segment.circuit.k).fold(self.link_k(), u32::max)
    }

    /// The number of public values in a proof.
    pub fn public_count(&self) -> usize {
        match &self.interface {
            Some(interface) => interface.public_count(),
            None => self.segments[0].public.count(),
        }
    }

    /// Every point in the key: the chunks, then those of each segment's circuit.
    pub fn points(&self) -> impl Iterator<Item = &PointBytes> {
        let circuits = self.segments.iter().flat_map(|segment| segment.circuit.points());
        self.chunks().map(|chunk| &chunk.point).chain(circuits)
    }

    /// The bytes of `model.key`.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut writer = Writer::file(FileKind::Key);
        writer.number(self.tau.is_some().into());
        self.tau.iter().for_each(|tau| writer.raw(&tau.0));
        writer.list(&self.segments, |writer, segment| segment.write(writer));
        writer.list(&self.commitments, |writer, commitment| commitment.write_body(writer));
        writer.numbers(&self.boundary);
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
        let segments = reader.list("the number of segments", limits::SEGMENTS, |reader| {
            Segment::read(reader, scheme)
        })?;
        reader.require(!segments.is_empty(), "it has no segment")?;
        let srs = tau.as_ref().map(TauG2::fingerprint);
        let commitments =
            reader.list("the number of commitments", limits::COMMITMENTS, |reader| {
                Commitment::read_body(reader, srs)
            })?;
        reader.require(!commitments.is_empty(), "it has no commitment")?;
        let boundary = reader.list("the number of boundary chunks", limits::CHUNKS, |reader| {
            read_chunk_length(reader, scheme)
        })?;
        let interface = match reader.index("interface", 2)? {
            0 => None,
            _ => Some(Interface::read(&mut reader, scheme)?),
        };
        let recipe = reader.bytes("the recipe's length", limits::RECIPE_BYTES)?.into();
        reader.finish()?;

        let key = Self { tau, segments, commitments, boundary, interface, recipe };
        reader.require(key.chunks().count() <= limits::CHUNKS, "it has too many chunks")?;
        key.check_segments(&reader)?;
        Ok(key)
    }

    /// A chunk or a public value that no segment used would be part of the statement in name only.
    fn check_segments(&self, reader: &Reader) -> Result<(), Error> {
        let segments = || self.segments.iter();
        let whole = self.segments.len() == 1;
        reader.require(whole || self.interface.is_some(), "only a model's key has segments")?;
        reader.require(!whole || self.boundary.is_empty(), "it has a boundary, but one segment")?;
        let total =
            |count: fn(&Segment) -> usize| segments().map(count).fold(0, usize::saturating_add);
        reader.require(
            total(|segment| segment.chunks.count()) <= limits::LINKS,
            "its segments link too many chunks",
        )?;
        reader.require(
            self.public_count() <= limits::PUBLIC_VALUES
                && total(|segment| segment.circuit.public_reads()) <= limits::PUBLIC_READS,
            "it has too many public values",
        )?;
        reader.require(
            Spans::cover(segments().map(|segment| &segment.chunks), self.chunk_lengths().len()),
            "its chunks do not match those that its segments link",
        )?;
        reader.require(
            Spans::cover(segments().map(|segment| &segment.public), self.public_count()),
            "its tensors do not match the public values that its segments read",
        )
    }
}
