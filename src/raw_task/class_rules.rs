//! The rules of `UNSTALL_CLASSES`, which give spawn sites their classes by crate or file.

use super::ClassId;

#[derive(Debug)]
pub(crate) struct ClassRule {
    pub(super) class: ClassId,
    /// A crate's name, or else some parts of a path.
    place: String,
}

const SEPARATORS: [char; 2] = ['/', '\\'];

impl ClassRule {
    /// Reads `name:weight=place,place;…`. An error is the entry that is wrong.
    pub(crate) fn parse(text: &str) -> Result<Vec<Self>, &str> {
        let entry = |entry: &str| {
            let (class, places) = entry.split_once('=')?;
            let (name, weight) = class.rsplit_once(':')?;
            let (name, weight) = (name.trim(), weight.trim().parse().ok().filter(|&it| it > 0)?);
            let places: Vec<_> = places.split(',').map(str::trim).collect();
            let is_place = |it: &&str| !it.trim_matches(SEPARATORS).is_empty() && !it.contains('=');
            let is_whole = !name.is_empty() && places.iter().all(is_place);
            let class = is_whole.then(|| ClassId::find_or_add(name, weight))??;
            Some(Vec::from_iter(places.into_iter().map(|it| Self { class, place: it.into() })))
        };
        let entries = text.split(';').filter(|it| !it.trim().is_empty());
        entries.clone().next().ok_or(text)?;
        let rules = entries.map(|it| entry(it).ok_or(it)).collect::<Result<Vec<_>, _>>()?;
        Ok(rules.into_iter().flatten().collect())
    }

    pub(super) fn matches(&self, file: &str) -> bool {
        if self.place.contains(SEPARATORS) || self.place.ends_with(".rs") {
            is_under(&self.place, file)
        } else {
            is_in_crate(&self.place, file)
        }
    }
}

fn is_under(path: &str, file: &str) -> bool {
    let wanted = path.split(SEPARATORS).filter(|part| !part.is_empty() && *part != ".");
    let mut rest = file.split(SEPARATORS);
    loop {
        if rest.clone().take(wanted.clone().count()).eq(wanted.clone()) {
            return true;
        } else if rest.next().is_none() {
            return false;
        }
    }
}

/// Goes by the folder that holds `src`. Cargo adds a version to that of a download, and keeps a checkout
/// one level down, in a folder with a hash.
fn is_in_crate(name: &str, file: &str) -> bool {
    fn suffix<'a>(folder: Option<&'a str>, name: &str) -> Option<&'a str> {
        let (start, rest) = folder?.split_at_checked(name.len())?;
        let plain = |letter| if letter == '_' { '-' } else { letter };
        start.chars().map(plain).eq(name.chars().map(plain)).then_some(rest)
    }

    let mut folders = file.rsplit(SEPARATORS).skip_while(|&part| part != "src").skip(1);
    let is_version = |it: &str| it.split_once('.').is_some_and(|(it, _)| it.parse::<u64>().is_ok());
    let is_hash = |it: &str| it.len() == 16 && it.bytes().all(|digit| digit.is_ascii_hexdigit());
    let (own, outer) = (suffix(folders.next(), name), suffix(folders.next(), name));
    own.is_some_and(|rest| rest.is_empty() || rest.strip_prefix('-').is_some_and(is_version))
        || outer.and_then(|rest| rest.strip_prefix('-')).is_some_and(is_hash)
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_place_is_a_whole_crate_or_whole_parts_of_a_path() {
        for (place, file, matches) in [
            ("my_db", "/registry/src/index/my-db-0.14.1/src/gc/mod.rs", true),
            ("my-db", "crates/my-db/src/lib.rs", true),
            ("my-db", r"C:\git\my-db-0123456789abcdef\1a2b3c4\src\lib.rs", true),
            ("my-db", "/registry/src/index/my-db-macros-0.14.1/src/lib.rs", false),
            ("my", "/home/my/project/src/lib.rs", false),
            ("gc.rs", "src/gc.rs", true),
            ("gc.rs", "src/no_gc.rs", false),
            ("./src/gc/", r"store\src\gc\sweep.rs", true),
            ("src/gc", "src/gcd/mod.rs", false),
        ] {
            let rule = ClassRule { class: ClassId::DEFAULT, place: place.into() };
            assert_eq!(rule.matches(file), matches, "{place} and {file}");
        }
    }

    #[test]
    fn a_wrong_entry_is_named() {
        for wrong in
            ["a", "a=b", "a:0=b", "a:x=b", ":1=b", "a:1=", "a:1=b,", "a:1=b,c:2=d", "a:1=/"]
        {
            assert_eq!(ClassRule::parse(&format!("good:1=x;{wrong}")).unwrap_err(), wrong);
        }
        assert_eq!(ClassRule::parse(" a : 1 = b , c.rs ; d:2=e; ").unwrap().len(), 3);
    }
}
