//! The forms in which typed text is compared. Text is stored and shown as it was typed.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

use super::Digest;

/// Whether two texts differ at most in how their characters are encoded.
pub fn is_same_text(one: &str, other: &str) -> bool {
    one.nfc().eq(other.nfc())
}

/// Keyboards differ in how they encode the same accented letter.
pub fn fold_password(password: &str) -> String {
    password.nfkc().collect()
}

/// Drops case, width and Unicode form. Accents and `ß` stay: they tell mailboxes and domains apart.
///
/// [`email_key`] is stored, so a change here needs a migration.
pub fn fold_email(email: &str) -> String {
    let letters = email.nfkc().flat_map(char::to_lowercase);
    letters.map(|letter| if letter == 'ς' { 'σ' } else { letter }).nfkc().collect()
}

/// Equal for emails that fold alike. A digest fits a database of any encoding.
pub fn email_key(email: &str) -> Vec<u8> {
    Digest::of(&fold_email(email)).to_vec()
}

/// Drops case, width, Unicode form and accents, since a search does better to find too much.
pub fn fold_for_search(text: &str) -> String {
    // The marks of other scripts, such as Devanagari's vowels, are letters to their readers.
    let is_accent = |letter: &char| ('\u{300}'..='\u{36f}').contains(letter);
    let letters = text.nfkd().default_case_fold().nfkd().filter(|letter| !is_accent(letter));
    // In Turkish this is the lower case of `I`.
    letters.map(|letter| if letter == 'ı' { 'i' } else { letter }).nfc().collect()
}
