//! The text that purges each held object, packed closely, since there may be tens of millions.

use foldhash::HashMap;

use crate::cache::Tag;
use crate::features::Access;
use crate::log::split_url;

/// Squid takes no longer URL.
const MAX_TEXT: usize = 8192;
/// Cells grow in steps of this many bytes up to `FINE_UNTIL`, and then double.
const STEP: usize = 8;
const FINE_UNTIL: usize = 256;
const CLASSES: usize = FINE_UNTIL / STEP + 6;
/// A tag is a class, and in these low bits a cell of it.
const CELL_BITS: u32 = 26;
/// A cell starts with the number of its URL's scheme and host, or zero if those are spelt out.
const PREFIX_BYTES: usize = 2;
const MAX_PREFIX: usize = 128;
const UNKNOWN_MARK: &str = "unknown ";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub url: String,
    /// Empty without `Vary`.
    pub vary_mark: String,
}

impl Address {
    /// Squid keys a variant by its URL and its mark, but takes no request for a URL with a blank.
    /// The mark for several headers has one.
    pub fn can_purge(vary_mark: &str) -> bool {
        !vary_mark.contains(' ')
    }

    /// Stands for the mark of a variant of which only the hash is known.
    pub fn unknown_mark(variant: u32) -> String {
        format!("{UNKNOWN_MARK}{variant}")
    }

    pub fn variant_of(vary_mark: &str) -> u32 {
        let stated = vary_mark.strip_prefix(UNKNOWN_MARK).and_then(|variant| variant.parse().ok());
        stated.unwrap_or_else(|| Access::hash_variant(vary_mark))
    }
}

#[derive(Default)]
struct Class {
    cells: Vec<u8>,
    free: Vec<u32>,
}

pub struct Addresses {
    classes: [Class; CLASSES],
    prefixes: Vec<Box<str>>,
    prefix_numbers: HashMap<Box<str>, u16>,
    bytes: u64,
}

impl Default for Addresses {
    fn default() -> Self {
        let classes = std::array::from_fn(|_| Class::default());
        Self { classes, prefixes: vec!["".into()], prefix_numbers: HashMap::default(), bytes: 0 }
    }
}

fn width(class: usize) -> usize {
    let fine = FINE_UNTIL / STEP;
    if class < fine { (class + 1) * STEP } else { FINE_UNTIL << (class + 1 - fine) }
}

fn place(tag: Tag) -> (usize, usize) {
    ((tag.get() >> CELL_BITS) as usize - 1, (tag.get() & ((1 << CELL_BITS) - 1)) as usize)
}

impl Addresses {
    /// The memory that it has taken. Freed cells are used again, but not given back.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// `None` for what no purge can reach.
    pub fn add(&mut self, url: &str, vary_mark: &str) -> Option<Tag> {
        let is_plain = |text: &str| !text.contains(['\n', '\0']);
        if url.len() + vary_mark.len() > MAX_TEXT
            || !is_plain(url)
            || !is_plain(vary_mark)
            || !Address::can_purge(vary_mark)
        {
            return None;
        }
        let (number, rest) = self.split_prefix(url);
        let separator = if vary_mark.is_empty() { "" } else { "\n" };
        let text = [&number.to_le_bytes(), rest.as_bytes(), separator.as_bytes(), vary_mark.as_bytes()].concat();
        let index =
            (text.len().min(FINE_UNTIL).saturating_sub(1) / STEP..CLASSES).find(|&at| width(at) >= text.len())?;
        let (class, width) = (&mut self.classes[index], width(index));
        let cell = match class.free.pop() {
            Some(cell) => cell as usize,
            None => {
                let cell = Some(class.cells.len() / width).filter(|cell| cell >> CELL_BITS == 0)?;
                class.cells.resize((cell + 1) * width, 0);
                self.bytes += width as u64;
                cell
            }
        };
        let (filled, padding) = class.cells[cell * width..][..width].split_at_mut(text.len());
        filled.copy_from_slice(&text);
        padding.fill(0);
        Tag::new((index as u32 + 1) << CELL_BITS | cell as u32)
    }

    pub fn get(&self, tag: Tag) -> Address {
        let (class, cell) = place(tag);
        let (number, text) = self.classes[class].cells[cell * width(class)..][..width(class)].split_at(PREFIX_BYTES);
        let prefix = &self.prefixes[usize::from(u16::from_le_bytes([number[0], number[1]]))];
        let text = String::from_utf8_lossy(&text[..memchr::memchr(0, text).unwrap_or(text.len())]);
        let (rest, vary_mark) = text.split_once('\n').unwrap_or((&text, ""));
        Address { url: format!("{prefix}{rest}"), vary_mark: vary_mark.into() }
    }

    pub fn free(&mut self, tag: Tag) {
        let (class, cell) = place(tag);
        self.classes[class].free.push(cell as u32);
    }

    fn split_prefix<'a>(&mut self, url: &'a str) -> (u16, &'a str) {
        let (prefix, path) = url.split_at(url.len() - split_url(url).1.len());
        if let Some(&number) = self.prefix_numbers.get(prefix) {
            return (number, path);
        }
        let Some(number) = u16::try_from(self.prefixes.len()).ok().filter(|_| prefix.len() <= MAX_PREFIX) else {
            return (0, url);
        };
        self.prefixes.push(prefix.into());
        self.prefix_numbers.insert(prefix.into(), number);
        self.bytes += 2 * prefix.len() as u64 + 96;
        (number, path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_of_any_length_reads_back_and_freed_cells_are_used_again() {
        let (mut addresses, mut random) = (Addresses::default(), fastrand::Rng::with_seed(1));
        let mut held = Vec::new();
        for n in 0..70_000 {
            let path = "é".repeat(if n % 50 == 0 { random.usize(..4000) } else { random.usize(..140) });
            let vary_mark = ["", "accept-encoding=\"gzip\""][n % 2].to_owned();
            let address = Address { url: format!("http://h{n}.example/{path}"), vary_mark };
            held.push((addresses.add(&address.url, &address.vary_mark).unwrap(), address));
            if n % 3 == 0 {
                addresses.free(held.swap_remove(random.usize(..held.len())).0);
            }
        }
        assert!(held.iter().all(|(tag, address)| addresses.get(*tag) == *address));
        let bytes = addresses.bytes();
        held.iter().for_each(|(tag, _)| addresses.free(*tag));
        assert!(held.iter().all(|(_, address)| addresses.add(&address.url, &address.vary_mark).is_some()));
        assert_eq!(addresses.bytes(), bytes);
        assert_eq!(addresses.add("http://h.example/", "accept, origin"), None);
    }
}
