//! Tables of logarithms, and the kernels that multiply them and eliminate variables from the product.

pub mod kernel;
pub mod spares;
pub mod storage;
pub mod table;
