//! The verifier's transcript behind Halo2's interface.

use std::{cell::Cell, io};

use artemis_verifier::internal::{Circuit, Key, Statement, Transcript, scalar_bytes};
use ff::FromUniformBytes;
use halo2_proofs::{
    arithmetic::CurveAffine,
    transcript::{self as halo2, EncodedChallenge, TranscriptWrite},
};

use super::curve::encode;

pub struct Drawn<C: CurveAffine>(pub C::Scalar);

impl<C: CurveAffine> EncodedChallenge<C> for Drawn<C> {
    type Input = C::Scalar;

    fn new(challenge: &C::Scalar) -> Self {
        Self(*challenge)
    }
    fn get_scalar(&self) -> C::Scalar {
        self.0
    }
}

/// Counts Halo2's squeezes to find the two that concern `ρ`.
pub struct Schedule {
    squeezes: usize,
    first_after_phase_two: usize,
    rho_slot: usize,
}

pub struct Squeeze {
    /// Phase two has just been committed, so `ρ` is the next message.
    pub follows_phase_two: bool,
    /// Halo2 is filling the slot from which the link's last gate reads `ρ`.
    pub is_rho: bool,
}

impl Schedule {
    pub fn new(circuit: &Circuit) -> Self {
        let phases = &circuit.challenge_phases;
        let first_after_phase_two = phases.iter().filter(|&&phase| phase == 0).count();
        Self { squeezes: 0, first_after_phase_two, rho_slot: phases.len() - 1 }
    }

    pub fn advance(&mut self) -> Squeeze {
        let index = self.squeezes;
        self.squeezes += 1;
        Squeeze {
            follows_phase_two: index == self.first_after_phase_two,
            is_rho: index == self.rho_slot,
        }
    }
}

/// A proof file being written, with every message absorbed as it is appended.
pub struct ProofWriter<'a, C: CurveAffine> {
    pub bytes: Vec<u8>,
    transcript: Transcript,
    schedule: Schedule,
    /// The link's `α`, `β` and `ρ`, which the circuit sets while it assigns phase two.
    link: &'a Cell<[C::Scalar; 3]>,
}

impl<'a, C: CurveAffine> ProofWriter<'a, C> {
    pub fn new(
        key: &Key,
        statement: &Statement,
        context: &[u8],
        link: &'a Cell<[C::Scalar; 3]>,
    ) -> Self {
        Self {
            bytes: statement.to_bytes(),
            transcript: Transcript::new(key, statement, context),
            schedule: Schedule::new(&key.segments[0].circuit),
            link,
        }
    }

    pub fn point(&mut self, point: &C) {
        let bytes = encode(point);
        self.transcript.point(&bytes);
        self.bytes.extend(bytes);
    }

    pub fn scalar(&mut self, scalar: &C::Scalar) {
        let bytes = scalar_bytes(scalar);
        self.transcript.scalar(&bytes);
        self.bytes.extend(bytes);
    }
}

impl<C: CurveAffine<ScalarExt: FromUniformBytes<64>>> halo2::Transcript<C, Drawn<C>>
    for ProofWriter<'_, C>
{
    fn squeeze_challenge(&mut self) -> Drawn<C> {
        let squeeze = self.schedule.advance();
        let [_, _, rho] = self.link.get();
        if squeeze.follows_phase_two {
            self.scalar(&rho);
        }
        Drawn(if squeeze.is_rho { rho } else { self.transcript.challenge() })
    }

    fn common_point(&mut self, _: C) -> io::Result<()> {
        Err(io::Error::other("instance columns are never committed to"))
    }

    /// Halo2 offers its hash of the key and the bare instance values here. The transcript began
    /// with the hash of our own key and with those values and their lengths.
    fn common_scalar(&mut self, _: C::Scalar) -> io::Result<()> {
        Ok(())
    }
}

impl<C: CurveAffine<ScalarExt: FromUniformBytes<64>>> TranscriptWrite<C, Drawn<C>>
    for ProofWriter<'_, C>
{
    fn write_point(&mut self, point: C) -> io::Result<()> {
        self.point(&point);
        Ok(())
    }

    fn write_scalar(&mut self, scalar: C::Scalar) -> io::Result<()> {
        self.scalar(&scalar);
        Ok(())
    }
}
