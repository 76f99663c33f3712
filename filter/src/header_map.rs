//! Headers as they cross the ABI: a count, the lengths of each name and value, and then each of
//! those with a NUL after it.

use tidegate_protocol::matching::same;

/// A name's length and its value's.
type Lengths = [[u8; 4]; 2];

/// Names in lower case, which may repeat, and their values.
#[derive(Debug)]
pub struct HeaderMap(pub Vec<u8>);

impl HeaderMap {
    /// Lays `headers` out for the host.
    pub fn new(headers: &[(&str, &str)]) -> Self {
        let texts = headers.iter().flat_map(|&(name, value)| [name, value]);
        let (mut map, lengths) = (Vec::new(), texts.clone().map(str::len));
        for number in [headers.len()].into_iter().chain(lengths) {
            map.extend_from_slice(&(number as u32).to_le_bytes());
        }
        for text in texts {
            map.extend_from_slice(text.as_bytes());
            map.push(0);
        }
        Self(map)
    }

    /// Each value of a header, in order. Only names of the same length are read.
    #[inline]
    pub fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let (lengths, texts) = self.parts().unwrap_or_default();
        let mut end = 0;
        lengths.iter().filter_map(move |lengths| {
            let [key, value] = lengths.map(|length| u32::from_le_bytes(length) as usize);
            let start = end;
            end += key + value + 2;
            let is_named =
                key == name.len() && same(texts.get(start..start + key)?, name.as_bytes());
            is_named.then(|| texts.get(start + key + 1..end - 1))?
        })
    }

    #[inline]
    fn parts(&self) -> Option<(&[Lengths], &[u8])> {
        let (count, rest) = self.0.split_first_chunk()?;
        let size = (u32::from_le_bytes(*count) as usize).checked_mul(size_of::<Lengths>())?;
        let (lengths, texts) = rest.split_at_checked(size)?;
        Some((lengths.as_chunks().0.as_chunks().0, texts))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_laid_out_as_the_abi_says() {
        let map = HeaderMap::new(&[("a", "bc"), ("d", "")]);
        let expected = b"\x02\0\0\0\x01\0\0\0\x02\0\0\0\x01\0\0\0\0\0\0\0a\0bc\0d\0\0";
        assert_eq!(&*map.0, expected);
    }

    #[test]
    fn a_header_has_the_values_of_its_own_name_alone() {
        let map = HeaderMap::new(&[
            ("ab", "1"),
            ("a", "ab"),
            ("ac", "2"),
            ("ab", ""),
            ("ab", "3"),
        ]);
        assert_eq!(Vec::from_iter(map.values("ab")), [&b"1"[..], b"", b"3"]);
        assert_eq!(map.values("b").next(), None);
    }

    #[test]
    fn a_map_that_is_cut_short_gives_no_part_of_a_value() {
        let whole = HeaderMap::new(&[("name", "value")]).0;
        for length in 0..whole.len() - 1 {
            let map = HeaderMap(whole[..length].into());
            assert_eq!(map.values("name").next(), None, "{length}");
        }
    }
}
