// Package quick writes and reads the JSON of a lock cycle without reflection: an acquire, a release and their answers.
//
// It knows one spelling, which is the one that the JSON package gives. Each function declines everything else, and
// its caller then uses that package. So a client in any language is understood, and this package decides no meaning.
package quick
