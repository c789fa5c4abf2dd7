//! The SQLite database, which is the record of requests, features and models.
