//! Tells another application's protobuf from an `Event`.
//!
//! Protobuf does not name its type, so an order with the number 7 and a time in its fourth field
//! decodes as an `expire`. Unknown fields alone prove nothing, since a newer `Event` has them, and
//! neither do defaults that are written out. What gives a stranger away is a value that makes no
//! sense for the op.

use prost::Message;

use crate::event::{Invalid, Op, Reason};
use crate::proto;

/// An `Event`'s flag as it was written, before any number but 0 became `true`.
#[derive(Message)]
struct Flag {
    #[prost(uint64, optional, tag = "6")]
    directed: Option<u64>,
}

/// `event` is what `body` decodes to.
pub(super) fn check(op: Op, event: &proto::Event, body: &[u8]) -> Result<(), Invalid> {
    let proto::Event { source, target, departure, arrival, .. } = event;
    let flag = || Flag::decode(body).unwrap_or_default();
    let has_unknown_fields = || {
        let written_default = if event.directed { 0 } else { flag().encoded_len() };
        body.len() > event.encoded_len() + written_default
    };
    let oddity = match op {
        Op::Expire if !source.is_empty() || !target.is_empty() => "names a vertex",
        Op::Expire if *arrival > Some(0) && arrival < departure => "arrives before it departs",
        Op::Expire if flag().directed > Some(1) => "has a number where `directed` belongs",
        // A producer that fills every field does no harm here, so it takes a second sign.
        Op::AddVertex | Op::RemoveVertex
            if !target.is_empty() && target != source && has_unknown_fields() =>
        {
            "has a target, and fields that an Event lacks"
        }
        _ => return Ok(()),
    };
    Err(Invalid::new(
        Reason::Undecodable,
        format!("this {} {oddity}, so it is taken for another application's protobuf", op.name()),
    ))
}

#[cfg(test)]
mod tests {
    use crate::event::record::{Encoding, decode, encode};
    use crate::event::{Clock, Draft, Invalid, Op};

    const EXPIRE_AT_100: &[u8] = b"\x08\x07\x20\x64";
    const REMOVE_A: &[u8] = b"\x08\x06\x12\x01a";
    const FIELD_99: &[u8] = b"\x9a\x06\x03EUR";

    /// Reads the fields as one message, which framing must not change.
    fn read(fields: &[&[u8]]) -> Result<Op, Invalid> {
        let [bare, framed] = [&b""[..], b"\0\0\0\0\x07\0"].map(|framing| {
            decode(
                &[framing, &fields.concat()].concat(),
                &Clock::default(),
                &mut Default::default(),
                None,
            )
            .map(|draft| draft.op)
        });
        assert_eq!(bare, framed);
        bare
    }

    #[test]
    fn values_that_make_no_sense_for_the_op_are_refused() {
        let cases: [&[&[u8]]; _] = [
            &[EXPIRE_AT_100, b"\x12\x01c\x1a\x01s", FIELD_99],
            &[EXPIRE_AT_100, b"\x12\x01c"],
            &[EXPIRE_AT_100, b"\x1a\x01s"],
            &[EXPIRE_AT_100, b"\x28\x03"],
            &[EXPIRE_AT_100, b"\x30\x19"],
            &[REMOVE_A, b"\x1a\x01s", FIELD_99],
            &[b"\x08\x05\x12\x01a\x1a\x01s\x30\x00", FIELD_99],
        ];
        for fields in cases {
            let error = read(fields).unwrap_err().to_string();
            assert!(error.contains("another application's"), "{error}");
        }
    }

    #[test]
    fn newer_fields_written_defaults_and_fields_that_are_always_filled_are_not() {
        let cases: [(&[&[u8]], _); _] = [
            (&[EXPIRE_AT_100, FIELD_99], Op::Expire),
            (&[b"\x40\x05", REMOVE_A], Op::RemoveVertex),
            (&[REMOVE_A, b"\x42\x01\xff"], Op::RemoveVertex),
            (&[EXPIRE_AT_100, b"\x12\x00\x1a\x00\x28\x00\x30\x00", FIELD_99], Op::Expire),
            (&[EXPIRE_AT_100, b"\x28\x64\x30\x01"], Op::Expire),
            (&[EXPIRE_AT_100, b"\x28\x65"], Op::Expire),
            (&[REMOVE_A, b"\x1a\x00\x20\x64", FIELD_99], Op::RemoveVertex),
            (&[REMOVE_A, b"\x1a\x01a", FIELD_99], Op::RemoveVertex),
            (&[REMOVE_A, b"\x1a\x01-\x20\x64\x30\x00"], Op::RemoveVertex),
            (&[b"\x08\x04\x12\x01a\x1a\x01b\x20\x64", FIELD_99], Op::Cut),
            (&[b"\x12\x01a\x1a\x01b\x20\x64", FIELD_99], Op::Contact),
        ];
        for (fields, op) in cases {
            assert_eq!(read(fields), Ok(op), "{fields:?}");
        }
    }

    #[test]
    fn an_expire_from_a_row_with_every_cell_filled_is_written_so_that_it_is_read() {
        let bare = Draft { op: Op::Expire, departure: Some(100), ..Draft::default() };
        let filled = Draft { source: "-".into(), target: "-".into(), arrival: Some(3), ..bare };
        assert_eq!(encode("", &filled, Encoding::Protobuf), EXPIRE_AT_100);
    }
}
