//! Reads JSON as people and control planes write it, and says where a mistake is.
//!
//! - A number may be `6000`, `6000.0`, `6e+03` or `"6000"`: Istio sends floats.
//! - Text may be a bare number or boolean, as YAML makes of `high: [1, true]`.
//! - A choice such as `shadow` may be in any case.
//! - One value stands for a list of one.
//! - A field that is null is absent, as YAML makes of a key with nothing after it.
//! - A key may not repeat.
//!
//! Each level borrows its children as unparsed text, so no tree of the whole document is built.

use std::fmt;

use serde::Deserialize;
use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, IntoDeserializer, Visitor};
use serde_json::value::RawValue;

use super::error::{Checked, ConfigError, Quoted, Step, Within, refuse};
use super::number;

/// Reads a `T` from JSON by the rules of this module.
pub fn from_json<T: DeserializeOwned>(json: &[u8]) -> Result<T, ConfigError> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    let raw: &RawValue = serde_json::from_slice(json).map_err(|error| not_json(&error))?;
    T::deserialize(Node { raw, step: None })
}

/// A field that is written as one value, or as a mapping where there is more to say.
#[derive(Deserialize)]
pub(super) enum Either<S, M> {
    Scalar(S),
    Mapping(M),
}

fn not_json(error: &serde_json::Error) -> ConfigError {
    ConfigError::new(format!("not valid JSON: {error}"))
}

impl de::Error for ConfigError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message.to_string())
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new(format!("`{field}` is required; add it"))
    }
}

/// One unparsed value, and the step that leads to it from its parent.
struct Node<'a> {
    raw: &'a RawValue,
    step: Option<Step>,
}

impl<'a> Node<'a> {
    /// Runs `read`, adding this node's step to the place of any mistake.
    fn read<T>(self, read: impl FnOnce(&Self) -> Checked<T>) -> Checked<T> {
        let result = read(&self);
        match self.step {
            Some(step) => result.within(step),
            None => result,
        }
    }

    fn starts_with(&self, opener: char) -> bool {
        self.raw.get().starts_with(opener)
    }

    fn is_null(&self) -> bool {
        self.raw.get() == "null"
    }

    fn parse<T: Deserialize<'a>>(&self) -> Checked<T> {
        serde_json::from_str(self.raw.get()).map_err(|error| not_json(&error))
    }

    fn mismatch(&self, expected: &str) -> ConfigError {
        let found = match self.raw.get().as_bytes().first() {
            Some(b'{') => "a mapping".to_owned(),
            Some(b'[') => "a list".to_owned(),
            Some(b'n') => "nothing".to_owned(),
            _ => Quoted(self.raw.get().trim_matches('"')).to_string(),
        };
        ConfigError::new(format!("expected {expected}, found {found}"))
    }

    /// A scalar as text. A number has one spelling, whether or not it came through a float.
    fn text(&self, expected: &str) -> Checked<String> {
        let json = self.raw.get();
        match json.as_bytes().first() {
            Some(b'"') => self.parse(),
            Some(b't' | b'f') => Ok(json.to_owned()),
            Some(b'-' | b'0'..=b'9') => number::parse(json).map(|number| number.to_string()),
            _ => Err(self.mismatch(expected)),
        }
    }

    /// A mapping's entries in key order, which is the order that Istio delivers them in.
    ///
    /// This and [`Self::fields`] are not generic, because each copy of a sort adds to the module.
    fn entries(&self) -> Checked<Vec<(String, Self)>> {
        if !self.starts_with('{') {
            return Err(self.mismatch("a mapping, written as {name: value}"));
        }
        let Entries(mut entries) = self.parse()?;
        entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        if let Some([(key, _), _]) = entries.array_windows().find(|[a, b]| a.0 == b.0) {
            refuse!(at key.as_str(), "this key is given twice; keep one");
        }
        let child = |(key, raw): (String, _)| {
            let step = Some(key.as_str().into());
            (key, Self { raw, step })
        };
        Ok(entries.into_iter().map(child).collect())
    }

    /// The entries that have a value, all of which are among `known`.
    fn fields(&self, known: &[&str]) -> Checked<Vec<(String, Self)>> {
        if !self.starts_with('{') {
            return Err(self.mismatch(&format!("a mapping with the fields {}", known.join(", "))));
        }
        let mut entries = self.entries()?;
        if let Some((key, _)) = entries
            .iter()
            .find(|(key, _)| !known.contains(&key.as_str()))
        {
            return Err(ConfigError::unknown("field", key, known).within(key.as_str()));
        }
        entries.retain(|(_, value)| !value.is_null());
        Ok(entries)
    }

    fn items(&self) -> Checked<Vec<Self>> {
        if !self.starts_with('[') {
            return Ok(vec![Self {
                raw: self.raw,
                step: None,
            }]);
        }
        let items: Vec<&RawValue> = self.parse()?;
        let child = |(index, raw)| Self {
            raw,
            step: Some(Step::Index(index)),
        };
        Ok(items.into_iter().enumerate().map(child).collect())
    }
}

impl<'de> de::Deserializer<'de> for Node<'de> {
    type Error = ConfigError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        self.read(|node| {
            visitor.visit_string(node.text("text, in quotes if it has brackets or a colon")?)
        })
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        const EXPECTED: &str = "true or false";
        self.read(
            |node| match node.text(EXPECTED)?.trim().to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" => visitor.visit_bool(true),
                "false" | "no" | "off" => visitor.visit_bool(false),
                _ => Err(node.mismatch(EXPECTED)),
            },
        )
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        self.read(|node| visitor.visit_f64(number::parse(&node.text("a number")?)?))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        if self.is_null() {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        self.read(|node| visitor.visit_seq(SeqDeserializer::new(node.items()?.into_iter())))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        self.read(|node| visitor.visit_map(MapDeserializer::new(node.entries()?.into_iter())))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Checked<V::Value> {
        self.read(|node| visitor.visit_map(MapDeserializer::new(node.fields(fields)?.into_iter())))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Checked<V::Value> {
        if name == "Either" {
            let shape = variants[usize::from(self.starts_with('{'))];
            let tagged = MapDeserializer::new([(shape, self)].into_iter());
            return visitor.visit_enum(MapAccessDeserializer::new(tagged));
        }
        self.read(|node| {
            let text = node.text(&format!("one of {}", variants.join(", ")))?;
            let variant = variants
                .iter()
                .find(|variant| variant.eq_ignore_ascii_case(text.trim()));
            let variant = variant.ok_or_else(|| ConfigError::unknown("value", &text, variants))?;
            visitor.visit_enum(variant.into_deserializer())
        })
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 u64 f32 char str string bytes byte_buf unit unit_struct
        newtype_struct tuple tuple_struct identifier ignored_any
    }
}

impl<'de> IntoDeserializer<'de, ConfigError> for Node<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// A mapping's entries with any repeats kept, where a map would drop them silently.
#[derive(Default)]
struct Entries<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Entries<'de> {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Entries<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a mapping")
    }

    fn visit_map<A: de::MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}
