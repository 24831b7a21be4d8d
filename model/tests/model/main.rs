//! All of the crate's tests, in one binary because linking tract is slow.

mod architecture;
mod evaluation;
mod fusion;
mod import;
mod operators;
mod quantization;
mod samples;
mod support;
