//! The closed sets of words: scopes, modes and roles. What each may do is up to the policies.

macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "engine", derive(utoipa::ToSchema))]
        #[serde(rename_all = "snake_case")]
        pub enum $name {
            $($(#[$variant_doc])* $variant),+
        }

        impl $name {
            /// Every value, in the order of declaration.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The word used in JSON, on the command line and in policies.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word),+
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = super::InvalidValue;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                match text {
                    $($word => Ok(Self::$variant),)+
                    _ => Err(super::InvalidValue(format!("must be one of {}", [$($word),+].join(", ")))),
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}
#[cfg(feature = "engine")]
pub(super) use words;

words!(
    /// A rung of the scope ladder, lowest first.
    Scope {
        /// Fetches data.
        ReadOnly = "read_only",
        /// Also sends email.
        SendingAccess = "sending_access",
        /// Also creates, changes and deletes resources.
        FullAccess = "full_access",
    }
);

words!(
    /// Whether a key's mail is real.
    Mode {
        /// Mail is delivered.
        Live = "live",
        /// Mail is captured to the Test Inbox.
        Test = "test",
    }
);

words!(
    /// A user's place in an organization, lowest first.
    Role {
        /// A regular member.
        Member = "member",
        /// An administrator.
        Admin = "admin",
        /// An owner.
        Owner = "owner",
    }
);

impl Scope {
    /// What a new key gets when no scope is asked for.
    pub const DEFAULT: Self = Self::SendingAccess;
}
