//! Logins and rights, against a broker that checks them.
