//! SCRAM-SHA-256 (RFC 5802 and 7677), for both ends, without channel binding.

use std::num::NonZeroU32;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use ring::{digest, hmac, pbkdf2};

pub const MECHANISM: &str = "SCRAM-SHA-256";
const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
/// A server that asks for more would only keep the client busy.
const MAX_ITERATIONS: u32 = 10_000_000;

#[derive(Clone)]
struct Keys {
    client: [u8; 32],
    server: hmac::Key,
}

fn signed(key: &[u8], text: &str) -> [u8; 32] {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes());
    std::array::from_fn(|place| tag.as_ref()[place])
}

impl Keys {
    fn of(password: &str, salt: &[u8], iterations: NonZeroU32) -> Self {
        let (password, mut salted) = (stringprep::saslprep(password).unwrap_or(password.into()), [0; 32]);
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, iterations, salt, password.as_bytes(), &mut salted);
        Self {
            client: signed(&salted, "Client Key"),
            server: hmac::Key::new(hmac::HMAC_SHA256, &signed(&salted, "Server Key")),
        }
    }

    fn proof(&self, transcript: &str) -> [u8; 32] {
        let signature = signed(digest::digest(&digest::SHA256, &self.client).as_ref(), transcript);
        std::array::from_fn(|place| self.client[place] ^ signature[place])
    }

    fn last_message(&self, transcript: &str) -> String {
        format!("v={}", BASE64.encode(hmac::sign(&self.server, transcript.as_bytes())))
    }
}

fn attribute<'a>(message: &'a str, name: &str) -> Option<&'a str> {
    message.split(',').find_map(|own| own.strip_prefix(name))
}

pub fn nonce() -> String {
    BASE64.encode(rand::random::<[u8; 18]>())
}

pub fn first_of_client(nonce: &str) -> String {
    format!("n,,n=,r={nonce}")
}

/// The client's answer, and what the server must then say to show that it knows the password too.
pub fn answer(password: &str, nonce: &str, challenge: &str) -> Option<(String, String)> {
    let both = attribute(challenge, "r=").filter(|both| both.starts_with(nonce))?;
    let iterations = attribute(challenge, "i=")?.parse().ok().filter(|own: &NonZeroU32| own.get() <= MAX_ITERATIONS)?;
    let keys = Keys::of(password, &BASE64.decode(attribute(challenge, "s=")?).ok()?, iterations);
    let transcript = format!("n=,r={nonce},{challenge},c=biws,r={both}");
    Some((format!("c=biws,r={both},p={}", BASE64.encode(keys.proof(&transcript))), keys.last_message(&transcript)))
}

/// What a server keeps of its password.
pub struct Verifier {
    salt: [u8; 16],
    keys: Keys,
}

impl Verifier {
    pub fn of(password: &str) -> Self {
        let salt: [u8; 16] = rand::random();
        Self { keys: Keys::of(password, &salt, ITERATIONS), salt }
    }

    pub fn challenge(&self, first: &str) -> Option<String> {
        Some(format!("r={}{},s={},i={ITERATIONS}", attribute(first, "r=")?, nonce(), BASE64.encode(self.salt)))
    }

    /// The server's last message, if the answer shows that the client knows the password.
    pub fn verify(&self, first: &str, challenge: &str, answer: &str) -> Option<String> {
        let (header, bare) = ["n,,", "y,,"].into_iter().find_map(|own| Some((own, first.strip_prefix(own)?)))?;
        let (before, proof) = answer.rsplit_once(",p=")?;
        let transcript = format!("{bare},{challenge},{before}");
        let is_of_this_exchange =
            attribute(before, "c=")? == BASE64.encode(header) && attribute(before, "r=") == attribute(challenge, "r=");
        // Comparing signatures takes the same time wherever the proofs differ.
        let wanted = hmac::sign(&self.keys.server, &self.keys.proof(&transcript));
        let is_right = hmac::verify(&self.keys.server, &BASE64.decode(proof).ok()?, wanted.as_ref()).is_ok();
        (is_of_this_exchange && is_right).then(|| self.keys.last_message(&transcript))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_password_answers_and_only_once() {
        let (verifier, first) = (Verifier::of("pässword"), first_of_client("abc"));
        let challenge = verifier.challenge(&first).unwrap();
        let (right, last) = answer("pässword", "abc", &challenge).unwrap();
        assert_eq!(verifier.verify(&first, &challenge, &right), Some(last));
        assert_eq!(verifier.verify(&first, &challenge, &answer("password", "abc", &challenge).unwrap().0), None);
        assert_eq!(verifier.verify(&first, &verifier.challenge(&first).unwrap(), &right), None);
    }
}
