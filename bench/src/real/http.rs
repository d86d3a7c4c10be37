//! Just enough of an HTTP/1.1 client to read an answer as it arrives, in one pass.

use std::io;

pub fn get(path: &str, headers: &str) -> Vec<u8> {
    format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n").into()
}

pub const USER: &str = "bench";
pub const PASSWORD: &str = "bench";
/// The header with those two.
pub const CREDENTIALS: &str = "Authorization: Basic YmVuY2g6YmVuY2g=\r\n";

#[derive(Default)]
pub struct Answer {
    next: Part,
    unread: Vec<u8>,
    body: Vec<u8>,
}

#[derive(Clone, Copy, Default)]
enum Part {
    #[default]
    Head,
    Body(usize),
    ChunkSize,
    Chunk(usize),
}

impl Answer {
    /// Returns the body once it is whole. Any status but 200 is an error.
    pub fn feed(&mut self, bytes: &[u8]) -> io::Result<Option<&[u8]>> {
        self.unread.extend_from_slice(bytes);
        loop {
            self.next = match self.next {
                Part::Head => match self.take_until(b"\r\n\r\n") {
                    Some(head) => after_head(&head.to_ascii_lowercase())?,
                    None => return Ok(None),
                },
                Part::Body(size) => return Ok((self.unread.len() >= size).then_some(&self.unread)),
                Part::ChunkSize => match self.take_until(b"\r\n") {
                    Some(size) => {
                        Part::Chunk(usize::from_str_radix(&size, 16).map_err(io::Error::other)?)
                    }
                    None => return Ok(None),
                },
                Part::Chunk(size) if self.unread.len() < size + 2 => return Ok(None),
                Part::Chunk(0) => return Ok(Some(&self.body)),
                Part::Chunk(size) => {
                    self.body.extend_from_slice(&self.unread[..size]);
                    self.unread.drain(..size + 2);
                    Part::ChunkSize
                }
            };
        }
    }

    fn take_until(&mut self, end: &[u8]) -> Option<String> {
        let length = self.unread.windows(end.len()).position(|it| it == end)?;
        let text = String::from_utf8_lossy(&self.unread[..length]).into_owned();
        self.unread.drain(..length + end.len());
        Some(text)
    }
}

fn after_head(head: &str) -> io::Result<Part> {
    if !head.starts_with("http/1.1 200 ") {
        return Err(io::Error::other(format!("the server answered {head:?}")));
    }
    match head.lines().find_map(|line| line.strip_prefix("content-length: ")) {
        Some(size) => size.parse().map(Part::Body).map_err(io::Error::other),
        None => Ok(Part::ChunkSize),
    }
}

#[cfg(test)]
mod tests {
    use super::Answer;

    #[test]
    fn an_answer_is_whole_at_its_last_byte() {
        for text in [
            "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nabc",
            "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n2\r\nbc\r\n0\r\n\r\n",
        ] {
            let (mut answer, (last, rest)) =
                (Answer::default(), text.as_bytes().split_last().unwrap());
            rest.iter().for_each(|&byte| assert_eq!(answer.feed(&[byte]).unwrap(), None));
            assert_eq!(answer.feed(&[*last]).unwrap().unwrap(), b"abc");
        }
        Answer::default().feed(b"HTTP/1.1 403 Forbidden\r\n\r\n").unwrap_err();
    }
}
