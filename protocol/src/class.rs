use std::fmt;
use std::ops::{AddAssign, Index, IndexMut};

use serde::{Deserialize, Serialize};

/// How much a request matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Class {
    /// Served first.
    High,
    /// Served from its own reservation and from what the high class leaves.
    BestEffort,
}

impl Class {
    /// Both classes, in the order that the allocator takes them.
    pub const ALL: [Self; 2] = [Self::High, Self::BestEffort];

    /// The name in config, metrics and logs.
    pub const fn name(self) -> &'static str {
        match self {
            Self::High => "high",
            Self::BestEffort => "best-effort",
        }
    }

    /// The class that this one is not.
    pub const fn other(self) -> Self {
        match self {
            Self::High => Self::BestEffort,
            Self::BestEffort => Self::High,
        }
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One value for each class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct PerClass<T> {
    /// The high class's value.
    pub high: T,
    /// The best-effort class's value.
    pub best_effort: T,
}

impl<T> PerClass<T> {
    /// Calls `value` for each class, high first.
    pub fn from_fn(mut value: impl FnMut(Class) -> T) -> Self {
        Class::ALL.map(&mut value).into()
    }

    /// Converts each value.
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> PerClass<U> {
        self.into_array().map(convert).into()
    }

    /// The values in the order of [`Class::ALL`].
    pub fn into_array(self) -> [T; 2] {
        [self.high, self.best_effort]
    }

    /// Both values added up.
    pub fn total(self) -> T
    where
        T: std::ops::Add<Output = T>,
    {
        self.high + self.best_effort
    }
}

impl<T: AddAssign> AddAssign for PerClass<T> {
    fn add_assign(&mut self, other: Self) {
        self.high += other.high;
        self.best_effort += other.best_effort;
    }
}

impl<T> From<[T; 2]> for PerClass<T> {
    fn from([high, best_effort]: [T; 2]) -> Self {
        Self { high, best_effort }
    }
}

impl<T> Index<Class> for PerClass<T> {
    type Output = T;

    fn index(&self, class: Class) -> &T {
        match class {
            Class::High => &self.high,
            Class::BestEffort => &self.best_effort,
        }
    }
}

impl<T> IndexMut<Class> for PerClass<T> {
    fn index_mut(&mut self, class: Class) -> &mut T {
        match class {
            Class::High => &mut self.high,
            Class::BestEffort => &mut self.best_effort,
        }
    }
}
