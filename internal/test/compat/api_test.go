package compat

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/test/must"
)

const (
	module     = "github.com/strew/strew"
	repository = "../../.."
	listing    = "testdata/api.txt"
)

var addAPI = flag.Bool("add-api", false, "add what is new to "+listing)

func TestTheExportedAPIIsAsListed(t *testing.T) {
	text, err := os.ReadFile(listing)
	must.Succeed(t, err)
	listed := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	var exported []string
	for _, pkg := range publicPackages(t) {
		exported = append(exported, features(pkg)...)
	}

	for _, line := range listed {
		if !slices.Contains(exported, line) {
			t.Errorf("this was released, and is gone or changed:\n\t%s", line)
		}
	}
	for _, line := range exported {
		switch {
		case strings.Contains(line, "internal/"):
			t.Errorf("users cannot name a type in this:\n\t%s", line)
		case slices.Contains(listed, line):
		case *addAPI:
			listed = append(listed, line)
		default:
			t.Errorf("this is new; unexport it, or promise it for good with go test ./internal/test/compat -run API -add-api:\n\t%s", line)
		}
	}
	if *addAPI && !t.Failed() {
		slices.Sort(listed)
		must.Succeed(t, os.WriteFile(listing, []byte(strings.Join(listed, "\n")+"\n"), 0o644))
	}
}

// publicPackages returns all that another module can import, as the compiler describes them.
func publicPackages(t *testing.T) (public []*types.Package) {
	type listedPackage struct{ ImportPath, Name, Dir, Export string }
	list := func(args ...string) (all []listedPackage) {
		cmd := exec.CommandContext(t.Context(), "go", append([]string{"list", "-json=ImportPath,Name,Dir,Export"}, args...)...)
		cmd.Dir, cmd.Stderr = repository, t.Output()
		out, err := cmd.Output()
		must.Succeed(t, err)
		for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
			var p listedPackage
			must.Succeed(t, decoder.Decode(&p))
			all = append(all, p)
		}
		return all
	}
	args := []string{"-export"}
	for _, p := range list("./...") {
		if p.Name != "main" && !slices.Contains(strings.Split(p.ImportPath, "/"), "internal") {
			args = append(args, p.ImportPath)
		}
	}
	for _, p := range list(args...) {
		// go test keeps a result until a file changes that the test has looked at.
		for _, dir := range []string{p.Dir, filepath.Dir(p.Dir)} {
			_, err := os.ReadDir(dir)
			must.Succeed(t, err)
		}
		open := func(string) (io.ReadCloser, error) { return os.Open(p.Export) }
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(p.ImportPath)
		must.Succeed(t, err)
		public = append(public, pkg)
	}
	return public
}

// features returns a line for each thing in a package that a program can come to
// depend on, so that a compatible change only adds lines.
func features(pkg *types.Package) (lines []string) {
	qualify := func(p *types.Package) string { return strings.TrimPrefix(p.Path(), module+"/") }
	spell := func(t types.Type) string { return types.TypeString(unnamed(t), qualify) }
	add := func(name string, words ...string) {
		lines = append(lines, strings.TrimSpace(qualify(pkg)+"."+name+" "+strings.Join(words, " ")))
	}
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch o := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			add(name, "const", spell(o.Type()), "=", o.Val().String())
		case *types.Var:
			add(name, "var", spell(o.Type()))
		case *types.Func:
			add(name, spell(o.Type()))
		case *types.TypeName:
			if s, isStruct := o.Type().Underlying().(*types.Struct); o.IsAlias() {
				add(name, "type =", spell(types.Unalias(o.Type())))
			} else if !isStruct {
				add(name, "type", spell(o.Type().Underlying()))
			} else {
				add(name, "type struct")
				for i := range s.NumFields() {
					if field := s.Field(i); field.Exported() {
						add(name+"."+field.Name(), map[bool]string{false: "field", true: "embedded"}[field.Embedded()], spell(field.Type()), s.Tag(i))
					}
				}
			}
			if types.Comparable(o.Type()) {
				add(name, "comparable")
			}
			ofValue := types.NewMethodSet(o.Type())
			for method := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
				if m := method.Obj(); m.Exported() {
					add(name+"."+m.Name(), map[bool]string{false: "pointer method", true: "method"}[ofValue.Lookup(pkg, m.Name()) != nil], spell(m.Type()))
				}
			}
		default:
			panic(fmt.Sprint("unknown kind of declaration: ", o))
		}
	}
	return lines
}

// unnamed drops the names of a function's parameters and results, which are no part of its type.
func unnamed(t types.Type) types.Type {
	f, ok := t.(*types.Signature)
	if !ok || f.TypeParams().Len() > 0 {
		return t
	}
	drop := func(tuple *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range tuple.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", unnamed(v.Type())))
		}
		return types.NewTuple(vars...)
	}
	return types.NewSignatureType(nil, nil, nil, drop(f.Params()), drop(f.Results()), f.Variadic())
}
