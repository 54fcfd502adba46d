// Package flagvalue has the types of flag that several commands share: lengths of
// time, sizes and shares. Each is a [pflag.Value] that refuses bad text as it is parsed.
//
// An error says only what to write instead, because pflag puts the flag's name and the
// given text before it. A type of flag that only one package needs stays in that package.
package flagvalue
