//! Adds entries to the user's manifest, and takes them out again.
//!
//! A TOML editor does not give back line endings or a byte-order mark, so an edit here inserts text
//! and touches no other byte. The parser finds the places, and checks what each edit means.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use toml_edit::{Document, DocumentMut, Item, Key, Value};

use crate::files::with_line_endings_of;

/// An entry that was added, with what it takes to remove it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Added {
    keys: Vec<String>,
    text: String,
}

/// Every value in a manifest, by its keys. A string in a list counts as a key.
type Meaning = BTreeMap<Vec<String>, String>;

fn meaning(text: &str) -> Option<Meaning> {
    fn collect(keys: &[String], item: &Item, into: &mut Meaning) {
        let below = |key: &str| [keys, &[key.to_owned()]].concat();
        if let Some(table) = item.as_table_like() {
            table.iter().for_each(|(key, item)| collect(&below(key), item, into));
        } else if let Some(tables) = item.as_array_of_tables() {
            for (index, table) in tables.iter().enumerate() {
                collect(&below(&index.to_string()), &Item::Table(table.clone()), into);
            }
        } else if let Some(list) = item.as_array() {
            let strings = list.iter().filter_map(Value::as_str);
            into.extend(strings.map(|string| (below(string), String::new())));
        } else if let Some(value) = item.as_value() {
            into.insert(keys.to_vec(), value.clone().decorated("", "").to_string());
        }
    }
    let mut values = Meaning::new();
    collect(&[], text.replace("\r\n", "\n").parse::<DocumentMut>().ok()?.as_item(), &mut values);
    Some(values)
}

fn without(mut values: Meaning, keys: &[String]) -> Meaning {
    values.retain(|other, _| !other.starts_with(keys));
    values
}

/// Some text, and the offset at which to insert it.
type Insertion = Option<(usize, String)>;

/// Puts `entry` first in a table or list.
fn first_in(manifest: &str, item: Option<&Item>, entry: &str) -> Insertion {
    let start = item?.span()?.start;
    if item?.is_value() {
        return Some((start + 1, format!(" {entry},")));
    }
    let line_end = manifest[start..].find(['\r', '\n']).map_or(manifest.len(), |at| start + at);
    Some((line_end, format!("\n{entry}")))
}

fn at_start(manifest: &str, line: &str) -> Insertion {
    Some((manifest.len() - manifest.trim_start_matches('\u{feff}').len(), format!("{line}\n")))
}

fn at_end(manifest: &str, table: &str) -> Insertion {
    let gap = if manifest.ends_with('\n') { "\n" } else { "\n\n" };
    Some((manifest.len(), format!("{gap}{table}\n")))
}

/// Makes the first of the insertions that means the same as the dotted assignment `line`.
fn insert(
    manifest: &mut String,
    keys: &[&str],
    line: &str,
    insertions: impl IntoIterator<Item = Insertion>,
) -> Result<Added> {
    let keys: Vec<_> = keys.iter().map(|&key| key.to_owned()).collect();
    let mut wanted = meaning(manifest).context("cannot parse Cargo.toml")?;
    ensure!(
        without(wanted.clone(), &keys) == wanted,
        "Cargo.toml has `{}` already\nhelp: remove it, since `init` has to set it",
        keys.join(".")
    );
    wanted.extend(meaning(line).unwrap_or_default());
    for (at, text) in insertions.into_iter().chain([at_start(manifest, line)]).flatten() {
        let text = with_line_endings_of(manifest, &text);
        let edited = [&manifest[..at], &text, &manifest[at..]].concat();
        if meaning(&edited).as_ref() == Some(&wanted) {
            *manifest = edited;
            return Ok(Added { keys, text });
        }
    }
    bail!("cannot add `{line}` to Cargo.toml\nhelp: write `{}` as a table with a header", keys[0])
}

/// Adds `key = value` to `[patch.source]`, in whichever way the manifest writes that table.
pub fn add_patch(manifest: &mut String, source: &str, key: &str, value: &Value) -> Result<Added> {
    let file = Document::parse(manifest.as_str()).context("cannot parse Cargo.toml")?;
    let patch = file.get("patch");
    let (name, entry) = (Key::new(source), format!("{} = {value}", Key::new(key)));
    let insertions = [
        first_in(manifest, patch.and_then(|patch| patch.get(source)), &entry),
        at_end(manifest, &format!("[patch.{name}]\n{entry}")),
        first_in(manifest, patch, &format!("{name}.{entry}")),
    ];
    insert(manifest, &["patch", source, key], &format!("patch.{name}.{entry}"), insertions)
}

/// Adds `key = value` as a dependency that cargo resolves, and that no platform builds.
pub fn add_pin(
    manifest: &mut String,
    kind: &str,
    key: &str,
    value: &Value,
    why: &str,
) -> Result<Added> {
    let file = Document::parse(manifest.as_str()).context("cannot parse Cargo.toml")?;
    let keys = ["target", "cfg(any())", kind, key];
    let table = keys[..3].iter().try_fold(file.as_item(), |item, key| item.get(key));
    let (name, entry) = (format!("'cfg(any())'.{kind}"), format!("{} = {value}", Key::new(key)));
    let insertions = [
        first_in(manifest, table, &entry),
        at_end(manifest, &format!("# {why}\n[target.{name}]\n{entry}")),
        first_in(manifest, file.get("target"), &format!("{name}.{entry}")),
    ];
    insert(manifest, &keys, &format!("target.{name}.{entry}"), insertions)
}

/// Adds `folder` to `workspace.exclude`, if a pattern in `workspace.members` could match it.
pub fn exclude(manifest: &mut String, folder: &str) -> Result<Option<Added>> {
    let file = Document::parse(manifest.as_str()).context("cannot parse Cargo.toml")?;
    let workspace = file.get("workspace");
    let list = |key| workspace.and_then(|workspace| workspace.get(key));
    let strings =
        |key| list(key).and_then(Item::as_array).into_iter().flatten().filter_map(Value::as_str);
    let could_match = |pattern: &str| {
        let literal = pattern.trim_start_matches("./").split_once(['*', '?', '[']);
        literal.is_some_and(|(start, _)| folder.starts_with(start))
    };
    if !strings("members").any(could_match) || strings("exclude").any(|other| other == folder) {
        return Ok(None);
    }
    let entry = format!("exclude = [{}]", Value::from(folder));
    let insertions = [
        first_in(manifest, list("exclude"), &Value::from(folder).to_string()),
        first_in(manifest, workspace, &entry),
    ];
    let keys = ["workspace", "exclude", folder];
    insert(manifest, &keys, &format!("workspace.{entry}"), insertions).map(Some)
}

/// Removes the entry, and keeps whatever the user has changed since it was added.
pub fn remove(manifest: &mut String, added: &Added) -> Result<()> {
    let Added { keys, text } = added;
    let now = meaning(manifest).context("cannot parse Cargo.toml")?;
    let wanted = without(now.clone(), keys);
    if wanted == now {
        return Ok(());
    }
    // Git may have changed the line endings. If the table has gained entries, its header must stay.
    let entry = format!("\n{}", text.lines().last().unwrap_or_default());
    let cuts = [text, &entry].map(|cut| with_line_endings_of(manifest, cut));
    for cut in [text].into_iter().chain(&cuts) {
        for (at, _) in manifest.rmatch_indices(cut.as_str()) {
            let edited = [&manifest[..at], &manifest[at + cut.len()..]].concat();
            if meaning(&edited).as_ref() == Some(&wanted) {
                *manifest = edited;
                return Ok(());
            }
        }
    }

    // The user or a formatter has rewritten the entry.
    let mut file: DocumentMut = manifest.parse()?;
    let (key, outer) = keys.split_last().context("an entry has no name")?;
    match outer.iter().fold(file.as_item_mut(), |item, key| &mut item[key]) {
        Item::Value(Value::Array(list)) => list.retain(|other| other.as_str() != Some(key)),
        table => drop(table.as_table_like_mut().and_then(|table| table.remove(key))),
    }
    let mark = if manifest.starts_with('\u{feff}') { "\u{feff}" } else { "" };
    let edited = with_line_endings_of(manifest, &file.to_string());
    *manifest = format!("{mark}{}", edited.trim_start_matches('\u{feff}'));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add_tokio(manifest: &str) -> (String, Added) {
        let mut edited = manifest.to_owned();
        let value = r#"{ path = "here" }"#.parse().unwrap();
        let added = add_patch(&mut edited, "crates-io", "tokio", &value)
            .unwrap_or_else(|error| panic!("{error}: {manifest:?}"));
        (edited, added)
    }

    #[test]
    fn every_layout_is_kept_and_comes_back() {
        let layouts = [
            "[package] # why\nname   =  'a'\n",
            "[package]\nname = 'a' # no line ending",
            "[package]\r\nname = 'a'\n# mixed\r\n",
            "[patch.crates-io] # ours\n# why\nlog = { path = 'l' }\n\n[package]\nname = 'a'\n",
            "[package]\nname = 'a'\n[patch.crates-io]",
            "[ patch . \"crates-io\" ]\nlog.path = 'l'\n",
            "[patch.crates-io.log]\npath = 'l'\n",
            "[patch]\ncrates-io = { log = { path = 'l' } }\n",
            "[patch]\ncrates-io.log = { path = 'l' }\n",
            "[patch.'https://example.com/a']\nlog = { path = 'l' }\n",
            "patch.crates-io.log.path = 'l'\n[package]\nname = 'a'\n",
            "patch = { crates-io.log.path = 'l' }\n",
            "[package]\ndescription = '''\n[patch.crates-io]\n'''\n[[bin]]\nname = 'b'\n",
        ];
        for layout in layouts {
            let windows = format!("\u{feff}{}", layout.replace('\r', "").replace('\n', "\r\n"));
            for original in [layout, &windows] {
                let (mut edited, added) = add_tokio(original);
                let file: DocumentMut = edited.parse().unwrap();
                assert_eq!(file["patch"]["crates-io"]["tokio"]["path"].as_str(), Some("here"));
                if original == windows {
                    assert!(edited.starts_with('\u{feff}'));
                    assert!(!edited.replace("\r\n", "").contains('\n'), "{edited:?}");
                }
                remove(&mut edited, &added).unwrap();
                assert_eq!(edited, original);
            }
        }
    }

    #[test]
    fn a_pin_fits_beside_other_targets_and_comes_back() {
        for original in [
            "[package]\nname = 'a'",
            "[target.'cfg(unix)'.dependencies]\nlibc = '0.2'\n",
            "[target.\"cfg(any())\".dev-dependencies]\r\nlog = '0.4'\r\n",
            "[target.'cfg(any())']\ndev-dependencies = { log = '0.4' }\n",
            "[target]\n'cfg(any())'.dev-dependencies.log = '0.4'\n",
            "target = { a.dependencies.log = '0.4' }\n",
        ] {
            let mut edited = original.to_owned();
            let added = add_pin(&mut edited, "dev-dependencies", "tokio", &"=1.2.3".into(), "Why.")
                .unwrap();
            let file: DocumentMut = edited.parse().unwrap();
            let pin = &file["target"]["cfg(any())"]["dev-dependencies"]["tokio"];
            assert_eq!(pin.as_str(), Some("=1.2.3"));
            remove(&mut edited, &added).unwrap();
            assert_eq!(edited, original);
        }
    }

    #[test]
    fn later_edits_survive_the_removal() {
        let (edited, added) = add_tokio("[package]\nname = 'a'\n");
        let removed = |mut manifest: String| {
            remove(&mut manifest, &added).unwrap();
            manifest
        };
        assert_eq!(
            removed(edited.clone() + "log = { path = 'l' }\n"),
            "[package]\nname = 'a'\n\n[patch.crates-io]\nlog = { path = 'l' }\n"
        );
        assert_eq!(removed(edited.replace('\n', "\r\n")), "[package]\r\nname = 'a'\r\n");
        assert_eq!(
            removed(format!("\u{feff}{}", edited.replace(" = {", "={").replace('\n', "\r\n"))),
            "\u{feff}[package]\r\nname = 'a'\r\n\r\n[patch.crates-io]\r\n"
        );
    }
}
