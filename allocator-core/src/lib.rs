//! Splits one budget across classes and regions, in exact integers.
