//! Plain 256-bit integers: moduli, exponents and scalars.

/// An integer as little-endian words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Words(pub [u64; 4]);

impl Words {
    /// Parses `0x` and lower-case digits. It is for constants, where a mistake stops the build.
    pub const fn from_hex(text: &str) -> Self {
        let [b'0', b'x', digits @ ..] = text.as_bytes() else { panic!("0x is missing") };
        let mut words = [0; 4];
        let mut place = 0;
        while place < digits.len() {
            let digit = match digits[digits.len() - 1 - place] {
                digit @ b'0'..=b'9' => digit - b'0',
                digit @ b'a'..=b'f' => digit - b'a' + 10,
                _ => panic!("this is not a hex digit"),
            };
            words[place / 16] |= (digit as u64) << (place % 16 * 4);
            place += 1;
        }
        Self(words)
    }

    /// Reads little-endian bytes.
    pub fn from_bytes(bytes: &[u8; 32]) -> Self {
        Self(core::array::from_fn(|index| u64::from_le_bytes(bytes.as_chunks().0[index])))
    }

    /// Writes little-endian bytes.
    pub fn to_bytes(self) -> [u8; 32] {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(self.0.map(u64::to_le_bytes).as_flattened());
        bytes
    }

    /// The `count < 32` bits from bit `start` up. Bits past the end are zero.
    pub const fn bits(&self, start: usize, count: usize) -> u32 {
        let (index, shift) = (start / 64, start % 64);
        let low = if index < 4 { self.0[index] >> shift } else { 0 };
        let high = if index < 3 && shift > 0 { self.0[index + 1] << (64 - shift) } else { 0 };
        (low | high) as u32 & ((1 << count) - 1)
    }

    pub fn is_below(&self, other: &Self) -> bool {
        self.0.iter().rev().lt(other.0.iter().rev())
    }
}
