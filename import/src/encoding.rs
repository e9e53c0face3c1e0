//! Finds a text file's encoding, and reads it as UTF-8.

use std::fmt;
use std::io::{BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::input::Input;
use crate::{Result, Watch, excerpt};

/// Western text seldom has this many accented letters in a row. Other scripts have little else.
const FOREIGN_RUN: usize = 4;
const SAMPLE_BYTES: usize = 256 << 10;

/// With where in the file it was met.
#[derive(Debug)]
pub struct NotUtf8(pub String);

impl fmt::Display for NotUtf8 {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let hint = "if the file has another encoding, use an option such as (encoding 'windows-1252')";
        write!(f, "{}: it is not valid UTF-8; {hint}", self.0)
    }
}

impl std::error::Error for NotUtf8 {}

/// What the first bytes say, or else UTF-8.
pub fn apparent(head: &[u8]) -> &'static Encoding {
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match (Encoding::for_bom(head), zeros(0), zeros(1)) {
        (Some((marked, _)), ..) => marked,
        (_, even, odd) if odd * 8 > head.len() && odd > even * 4 => UTF_16LE,
        (_, even, odd) if even * 8 > head.len() && even > odd * 4 => UTF_16BE,
        _ => UTF_8,
    }
}

/// For a file that is not valid UTF-8. `None` if it is UTF-8 with a few damaged bytes.
pub fn legacy(input: &Input, watch: Watch) -> Result<Option<&'static Encoding>> {
    let (mut bytes, mut piece, mut sample) = (input.bytes()?, Vec::new(), Vec::new());
    let (mut in_utf8, mut not_in_utf8, mut has_line_feeds, mut has_returns) = (0, 0, false, false);
    while sample.len() < SAMPLE_BYTES && bytes.by_ref().take(1 << 20).read_to_end(&mut piece)? > 0 {
        watch(0)?;
        has_line_feeds = has_line_feeds || piece.contains(&b'\n');
        has_returns = has_returns || piece.contains(&b'\r');
        let words = piece.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic());
        for word in words.filter(|word| !word.is_ascii()) {
            for chunk in word.utf8_chunks() {
                in_utf8 += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
                not_in_utf8 += chunk.invalid().len();
            }
            sample.extend(word.iter().chain(b" "));
        }
        piece.clear();
    }
    let is_foreign = sample.split(u8::is_ascii).any(|run| run.len() >= FOREIGN_RUN);
    if in_utf8 * 4 >= not_in_utf8 && !(is_foreign && not_in_utf8 > in_utf8) {
        return Ok(None);
    }
    let western = WINDOWS_1252.decode_without_bom_handling(&sample).0;
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, true);
    let likeliest = detector.guess(None, Utf8Detection::Deny);
    let has_accents = sample.iter().any(|&byte| byte >= 0xC0);
    let has_rival = has_accents && likeliest.decode_without_bom_handling(&sample).0 != western;
    // The Macintosh kept its small letters where Windows has punctuation, and š and ž.
    let may_be_mac = sample.iter().any(|byte| (0x80..0xA0).contains(byte))
        && (has_returns && !has_line_feeds || !has_accents && western.contains(['š', 'ž', 'Š', 'Ž']));
    let odd_word = western.split(' ').find(|word| !is_western(word));
    if !(is_foreign || has_rival || may_be_mac || odd_word.is_some()) {
        return Ok(Some(WINDOWS_1252));
    }
    let word = excerpt(odd_word.or(western.split(' ').next()).unwrap_or_default());
    let example = match likeliest.name() {
        _ if may_be_mac => "macintosh".into(),
        _ if likeliest == WINDOWS_1252 => "windows-1250".into(),
        name => name.to_lowercase(),
    };
    Err(format!(
        "it is not UTF-8, and may not be Windows-1252, in which it has the word '{word}': name its encoding with an \
         option such as (encoding '{example}') or (encoding 'windows-1252')"
    )
    .into())
}

/// Whether a word could be meant as Windows-1252 shows it.
fn is_western(word: &str) -> bool {
    let letters: Vec<_> = word.chars().collect();
    // These stand for letters in the code pages of Central Europe.
    let is_sign = |sign: char| "£¥³¹¼¾¿¯¡±¶¦¬ƒˆ‡‰".contains(sign);
    let is_odd = |pair: &[char]| {
        pair[0].is_lowercase() && pair[1].is_uppercase() && !pair[1].is_ascii()
            || is_sign(pair[0]) && !"¿¡".contains(pair[0]) && pair[1].is_lowercase() && word.chars().count() > 3
            || pair[0].is_alphabetic() && is_sign(pair[1]) && word.chars().count() > 4
    };
    !letters.iter().any(|letter| letter.is_control() || *letter == 'Ÿ') && !letters.windows(2).any(is_odd)
}

/// UTF-8 passes through unchecked, so that a bad byte is an error and not a replacement character.
pub fn decoded(input: &Input, encoding: &'static Encoding) -> Result<BufReader<impl Read + use<>>> {
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(Some(encoding).filter(|&encoding| encoding != UTF_8)).utf8_passthru(true).strip_bom(true);
    Ok(BufReader::with_capacity(1 << 16, builder.build(input.bytes()?)))
}
