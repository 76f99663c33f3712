//! The built `tidegate`, as a user runs it.

mod demo;
mod check;
mod reference;
mod render;
mod run;
mod shell;
mod split;
mod status;
