package access

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"rubicon/coord/api"
)

// No error in this file quotes the text: in a line with a slip, any field may be the secret.

const (
	// certificateWord stands in place of a secret, before a client certificate's name. It is too short to be one.
	certificateWord = "certificate"
	longestTenant   = 64
	// secretRun is how many characters of base64 or hex in a row are taken for a secret. Those of keygen have 43.
	secretRun = 32
)

var (
	lineEnd    = regexp.MustCompile(`\r\n|\r|\n`)
	tenantName = regexp.MustCompile(`^[\pL\pN._@-]+$`) // a count here would cost every start of the program milliseconds
	secretText = regexp.MustCompile(`^[!-~]+$`)
	base64Run  = regexp.MustCompile(`[A-Za-z0-9+/]+`)
)

func parse(file []byte) ([]entry, error) {
	text, err := api.DecodeText(file)
	if err != nil {
		return nil, errors.New(api.AsError(err).Message)
	}
	var entries []entry
	lineOf := make(map[[sha256.Size]byte]int)
	for i, line := range lineEnd.Split(string(text), -1) {
		e, err := parseLine(line)
		switch {
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		case e.bearer == nil:
			continue
		case lineOf[e.digest] != 0:
			return nil, fmt.Errorf("line %d has the same secret as line %d: give each line its own", i+1, lineOf[e.digest])
		}
		lineOf[e.digest] = i + 1
		entries = append(entries, e)
	}
	return entries, nil
}

// parseLine gives an entry without a bearer for a blank line or a comment.
func parseLine(line string) (entry, error) {
	fields, err := splitFields(line)
	switch {
	case err != nil || len(fields) == 0:
		return entry{}, err
	case len(fields) < 3:
		return entry{}, errors.New("write a tenant, a secret and rights, with spaces between them: billing SECRET write:billing/")
	case len(fields) > 2+api.MaxRightsPerSecret:
		return entry{}, fmt.Errorf("give at most %d rights to one secret", api.MaxRightsPerSecret)
	}
	tenant, secret := unquote(fields[0]), unquote(fields[1])
	if slices.ContainsFunc(base64Run.FindAllString(tenant, -1), func(run string) bool { return len(run) >= secretRun }) {
		return entry{}, errors.New("the tenant, in field 1, looks like a secret, and would show in the log: " +
			"write the tenant first, then the secret")
	}
	if !tenantName.MatchString(tenant) || utf8.RuneCountInString(tenant) > longestTenant {
		return entry{}, errors.New("the tenant, in field 1, must be 1 to 64 letters, digits or any of . _ @ -")
	}
	digest, first := sha256.Sum256([]byte(secret)), 2
	if secret == certificateWord {
		if len(fields) < 4 || unquote(fields[2]) == "" {
			return entry{}, errors.New("write a tenant, the word certificate, a common name and rights: billing certificate billing.example write")
		}
		digest, first = certificateDigest(unquote(fields[2])), 3
	} else if len(secret) < api.MinSecret || !secretText.MatchString(secret) {
		return entry{}, fmt.Errorf("the secret, in field 2, must be at least %d printable ASCII characters: "+
			"`rubicon keygen` makes one", api.MinSecret)
	}
	b := &Bearer{Tenant: tenant}
	for i, field := range fields[first:] {
		if err := b.addRight(field); err != nil {
			return entry{}, fmt.Errorf("field %d %w", first+i+1, err)
		}
	}
	slices.SortFunc(b.grants, compareGrants)
	slices.SortFunc(b.keyGrants, func(a, b keyGrant) int { return cmp.Or(compareGrants(a.grant, b.grant), cmp.Compare(a.space, b.space)) })
	return entry{digest, b}, nil
}

func compareGrants(a, b grant) int {
	return cmp.Or(cmp.Compare(a.prefix, b.prefix), cmp.Compare(a.right, b.right))
}

func (b *Bearer) addRight(field string) error {
	if len(field) > len(keysWord) && strings.EqualFold(field[:len(keysWord)], keysWord) {
		g, err := parseKeyGrant(field[len(keysWord):])
		b.keyGrants = append(b.keyGrants, g)
		return err
	}
	word, prefix, limited := strings.Cut(field, ":")
	right := slices.Index(rightNames, strings.ToLower(word))
	if right < 0 {
		return errors.New("is not a right: write read, write, admin, keys-read or keys-write, alone or as in write:billing/")
	}
	prefix, err := parsePrefix(prefix, limited)
	if err != nil {
		return err
	}
	if prefix, err = api.NormalizePrefix(prefix); err != nil {
		return errors.New("has a prefix that no name can start with: look for white space or control characters")
	}
	b.grants = append(b.grants, grant{Right(right), prefix})
	return nil
}

// parsePrefix drops the quotes, and a * at the end.
func parsePrefix(prefix string, given bool) (string, error) {
	bare := strings.TrimSuffix(prefix, "*")
	switch {
	case given && unquote(prefix) == "":
		return "", errors.New("has no prefix after its colon: add one, or leave out the colon to mean all")
	case !strings.HasPrefix(prefix, `"`) && strings.ContainsAny(bare, `*,;'“”`):
		return "", errors.New(`looks like a pattern or a list: give one prefix to each right, in "quotes" if it is meant as written`)
	case strings.Contains(unquote(bare), `"`):
		return "", errors.New(`has quotes in the wrong place: put them around the whole prefix, as in write:"my jobs/"`)
	}
	return unquote(bare), nil
}

// splitFields splits at white space outside double quotes, up to a field that starts with #.
func splitFields(line string) (fields []string, err error) {
	for {
		// Files that were joined together have byte-order marks in the middle.
		line = strings.TrimLeftFunc(line, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' })
		if line == "" || line[0] == '#' {
			return fields, nil
		}
		end, quoted := len(line), false
		for i, r := range line {
			if r == '"' {
				quoted = !quoted
			} else if !quoted && unicode.IsSpace(r) {
				end = i
				break
			}
		}
		if quoted {
			return nil, fmt.Errorf("field %d has a quote that is not closed", len(fields)+1)
		}
		fields, line = append(fields, line[:end]), line[end:]
	}
}

func unquote(field string) string {
	if len(field) >= 2 && field[0] == '"' && field[len(field)-1] == '"' {
		return field[1 : len(field)-1]
	}
	return field
}
