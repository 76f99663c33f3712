//! The built `tidegate`, as a user runs it.

mod check;
mod clients;
mod demo;
mod doctor;
mod explain;
mod matching;
mod quota;
mod reference;
mod render;
mod run;
mod shell;
mod simulate_fleet;
mod simulate_paper;
mod split;
mod status;
