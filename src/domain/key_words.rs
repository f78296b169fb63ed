//! The words by which lists of keys are filtered and sorted.

use super::levels::words;

words!(
    /// Whether a key works, and if not, the most lasting reason.
    KeyStatus { Active = "active", Disabled = "disabled", Expired = "expired", Revoked = "revoked" }
);

words!(
    /// The order of a list of keys.
    KeySort {
        Newest = "newest",
        Oldest = "oldest",
        Name = "name",
        RecentlyUsed = "recently_used",
        LongestUnused = "longest_unused",
        ExpiringFirst = "expiring_first",
    }
);
