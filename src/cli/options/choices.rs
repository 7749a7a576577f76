//! The words for the decoders' choices, which themselves know nothing of the command line.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::event::record::Encoding;
use crate::event::{DateOrder, DecimalMark, DurationUnit, Envelope, TimeUnit};

macro_rules! words {
    ($kind:ty: $($variant:ident $word:literal $($help:literal)?),+) => {
        impl ValueEnum for $kind {
            fn value_variants<'a>() -> &'a [Self] {
                &[$(Self::$variant),+]
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                Some(match self {
                    $(Self::$variant => PossibleValue::new($word)$(.help($help))?),+
                })
            }
        }
    };
}

words!(TimeUnit: S "s", Ms "ms", Us "us", Ns "ns");
words!(DurationUnit: Ns "ns", Us "us", Ms "ms", S "s", Min "min", H "h", D "d");
words!(DateOrder:
    Dmy "dmy" "01/02/2024 is the first of February",
    Mdy "mdy" "01/02/2024 is the second of January");
words!(DecimalMark: Point "point" "1,234.5", Comma "comma" "1.234,5");
words!(Encoding: Protobuf "protobuf", Json "json");
words!(Envelope: Debezium "debezium");
