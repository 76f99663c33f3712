//! The command line for checking, deploying and watching Tidegate.
