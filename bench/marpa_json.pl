# Recognises a JSON file with Marpa::R2's scanless interface, and prints "NANOSECONDS MATCHED".
use strict;
use warnings;
use Marpa::R2;
use Time::HiRes qw(time);

my $rules = <<'END';
:start   ::= value
value    ::= object | array | string | number | 'true' | 'false' | 'null'
object   ::= '{' members '}'
members  ::= member* separator => comma proper => 1
member   ::= string ':' value
array    ::= '[' elements ']'
elements ::= value* separator => comma proper => 1
comma      ~ ','
string     ~ ["] chars ["]
chars      ~ char*
char       ~ [^"\\\x00-\x1f] | [\\] ["\\/bfnrt] | [\\] 'u' hex hex hex hex
hex        ~ [0-9a-fA-F]
number     ~ minus int frac exp
minus      ~ '-'
minus      ~
int        ~ '0' | [1-9] more
more       ~ [0-9]*
digits     ~ [0-9]+
frac       ~ '.' digits
frac       ~
exp        ~ [eE] digits | [eE] [+-] digits
exp        ~
:discard   ~ space
space      ~ [ \t\n\r]+
END

my $grammar = Marpa::R2::Scanless::G->new({source => \$rules});
open my $file, '<:encoding(UTF-8)', $ARGV[0] or die "cannot read $ARGV[0]: $!";
my $text = do { local $/; <$file> };
my $start = time;
my $recogniser = Marpa::R2::Scanless::R->new({grammar => $grammar});
my $read = $recogniser->read(\$text);
printf "%.0f %d\n", (time - $start) * 1e9, $read == length $text;
