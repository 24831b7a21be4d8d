//! The Artemis verifier: reads a proof's messages in order and reduces each segment to two equations.

use alloc::vec::Vec;

use ff::{FromUniformBytes, PrimeField};

use crate::{
    Error, FileKind, Scheme,
    curve::PointBytes,
    format::{bytes::Reader, circuit::Circuit, key::Key, proof::Statement},
    opening::{Base, Equation, Sets, Terms, ipa, kzg, powers},
    piop::{Advice, Program},
    transcript::{Messages, Transcript},
};

/// A segment is true if both of its equations hold.
pub struct Equations<F> {
    /// The PIOP's batched opening. The link's last gate makes it the internal opening too.
    pub circuit: Equation<F>,
    /// The external opening of `c_μ + Σ α^i·c_i` to `ρ` at `β`.
    pub commitment: Equation<F>,
}

/// A proof that is true if every segment is.
pub struct Reduced<F> {
    pub segments: Vec<Equations<F>>,
    pub points: Vec<PointBytes>,
    /// The transcript once it has absorbed every message.
    pub transcript: Transcript,
    #[cfg(test)]
    pub drawn: Vec<(usize, F)>,
}

/// A segment read as far as its openings.
struct Evaluated<F> {
    opened: Sets<F>,
    mask: Base,
    link: [F; 3],
}

/// Not inlined, like the openings' readers: gzip folds the two fields' copies of a function only
/// while each is shorter than its window.
#[inline(never)]
fn read_piop<F: PrimeField + FromUniformBytes<64>>(
    circuit: &Circuit,
    program: &Program<F>,
    public: &[F],
    messages: &mut Messages<F>,
) -> Result<Evaluated<F>, Error> {
    let mask = messages.point()?;
    let advice = Advice::read(circuit, 1, messages)?;
    let link = advice.link();
    let committed = advice.read_arguments(circuit, messages)?;
    let opened = committed.read_evaluations(circuit, program, public, messages)?;
    Ok(Evaluated { opened, mask, link })
}

/// Reads all that follows `statement` in a proof. `programs` has one for each segment.
pub fn reduce<F: PrimeField + FromUniformBytes<64>>(
    key: &Key,
    programs: &[Program<F>],
    (statement, reader): (&Statement, Reader),
    context: &[u8],
) -> Result<Reduced<F>, Error> {
    let public = statement.public.scalars();
    let public = public.ok_or_else(|| reader.error("a public value is not below the modulus"))?;
    let transcript = Transcript::new(key, statement, context);
    let mut messages = Messages::new(reader, transcript, statement.points().copied().collect());

    let (lengths, own_chunks) = (key.chunk_lengths(), key.chunks().count());
    let chunk = |index: usize| index.checked_sub(own_chunks).map_or(Base::Key(index), Base::Sent);
    let mut first_point = own_chunks;
    let mut segments = Vec::new();
    for (segment, program) in key.segments.iter().zip(programs) {
        if !segments.is_empty() {
            messages.transcript.next_segment();
        }
        let Evaluated { opened, mask, link: [alpha, beta, rho] } =
            read_piop(&segment.circuit, program, &segment.public.select(&public), &mut messages)?;
        // c_μ + Σ α^i·c_i, with i from 1 over the chunks that this segment links.
        let linked = segment.chunks.indices().map(chunk);
        let combined: Terms<F> = powers(alpha).zip([mask].into_iter().chain(linked)).collect();
        let link_k = Key::link_k_of(segment.chunks.indices().map(|index| lengths[index]));
        let (mut circuit, commitment) = match key.scheme() {
            Scheme::Kzg => (
                kzg::read_batch(&mut messages, &opened)?,
                kzg::read_single(&mut messages, combined, beta, rho)?,
            ),
            Scheme::Ipa => (
                ipa::read_batch(&mut messages, &opened, segment.circuit.k)?,
                ipa::read_single(&mut messages, combined, beta, rho, link_k)?,
            ),
        };
        // The PIOP counts its circuit's points from zero.
        for (_, base) in &mut circuit.left {
            if let Base::Key(index) = base {
                *index += first_point;
            }
        }
        first_point += segment.circuit.points().count();
        segments.push(Equations { circuit, commitment });
    }
    messages.finish()?;
    Ok(Reduced {
        segments,
        points: messages.points,
        transcript: messages.transcript,
        #[cfg(test)]
        drawn: messages.drawn,
    })
}

pub fn load_programs<F: PrimeField>(key: &Key) -> Result<Vec<Program<F>>, Error> {
    let programs = key.segments.iter().map(|segment| Program::new(&segment.circuit));
    programs.collect::<Option<_>>().ok_or_else(|| Error::Malformed {
        file: FileKind::Key,
        cause: "a constant is not below the modulus".into(),
    })
}
