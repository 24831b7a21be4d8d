//! Model import, calibration, quantisation and exact integer evaluation. No cryptography.

pub mod architecture;
