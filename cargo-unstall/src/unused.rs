//! Leaves out the source files that no build of a generated package reads.
//!
//! It reads formatted source by lines, and keeps a file whenever it is in doubt.

use std::collections::BTreeMap;

use crate::files::Files;

/// Removes the modules under `folder` that are declared only under a condition in `never`.
///
/// A condition is a `cfg` predicate without spaces, or the name of a macro around the declaration.
pub fn remove_modules(files: &mut Files, folder: &str, never: &[&str]) {
    let mut is_unused = BTreeMap::new();
    for (name, source) in files.0.iter().filter(|(name, _)| name.starts_with(folder)) {
        let Some(stem) = name.strip_suffix(".rs") else { continue };
        let parent = stem.strip_suffix("/mod").or(stem.strip_suffix("/lib")).unwrap_or(stem);
        for (module, is_off) in declarations(&String::from_utf8_lossy(source), never) {
            *is_unused.entry(format!("{parent}/{module}")).or_insert(true) &= is_off;
        }
    }
    for (module, _) in is_unused.iter().filter(|(_, is_unused)| **is_unused) {
        let (file, inside) = (format!("{module}.rs"), format!("{module}/"));
        files.0.retain(|name, _| *name != file && !name.starts_with(&inside));
    }
}

/// The modules that `source` declares with a file of their own, and whether each is turned off.
fn declarations(source: &str, never: &[&str]) -> Vec<(String, bool)> {
    let mut found = Vec::new();
    let (mut in_unused_macro, mut has_false_attribute) = (false, false);
    // A module with `#[path]` may be anywhere, so nothing is known of this file's modules.
    let has_paths = source.contains("path = \"");
    for line in source.lines() {
        let compact = line.replace(' ', "");
        if let Some(attribute) = compact.strip_prefix("#[") {
            let predicate = attribute.strip_prefix("cfg(").and_then(|it| it.strip_suffix(")]"));
            has_false_attribute |= predicate.is_some_and(|predicate| is_false(predicate, never));
            continue;
        }
        let declared = line.strip_suffix(';').and_then(|line| line.rsplit_once("mod "));
        if let Some((before, module)) = declared.filter(|_| !compact.starts_with("//")) {
            // An indented one may be inside another module.
            let is_off = in_unused_macro || (has_false_attribute && !before.starts_with(' '));
            found.push((module.to_owned(), is_off && !has_paths));
        }
        if line.starts_with(|first: char| !first.is_whitespace()) {
            in_unused_macro = line.strip_suffix(" {").is_some_and(|name| never.contains(&name));
        }
        has_false_attribute &= compact.starts_with("//");
    }
    found
}

fn is_false(predicate: &str, never: &[&str]) -> bool {
    let Some(terms) = predicate.strip_prefix("all(").and_then(|it| it.strip_suffix(')')) else {
        return never.contains(&predicate);
    };
    let mut depth = 0;
    let is_outer_comma = |letter| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        letter == ',' && depth == 0
    };
    terms.split(is_outer_comma).any(|term| is_false(term, never))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_can_never_be_built_is_removed() {
        let library = "#[cfg(test)]\nmod a;\nmod b;\n#[cfg(all(unix, test))]\n/// C.\npub mod c;\n\
                       #[cfg(not(test))]\nmod d;\n#[cfg(all(any(a, test, b), c))]\nmod e;\n\
                       off! {\n    mod f;\n    mod g;\n}\non! {\n    mod g;\n}\n\
                       #[cfg(test)]\nuse x;\nmod h;\n";
        let mut files = Files::default();
        files.add("src/lib.rs", library);
        for name in ["a", "a/inner", "ab", "b", "c/mod", "d", "e", "f", "g", "h"] {
            files.add(format!("src/{name}.rs"), "");
        }
        remove_modules(&mut files, "src", &["test", "off!"]);
        let kept: Vec<_> = files.0.keys().map(|name| &name[4..name.len() - 3]).collect();
        assert_eq!(kept, ["ab", "b", "d", "e", "g", "h", "lib"]);
    }
}
