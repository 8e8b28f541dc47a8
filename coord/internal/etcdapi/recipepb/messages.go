// Package recipepb has the messages and routes of etcd's Lock and Election services, whose generated code is part of
// etcd's server module. They are built from descriptors and stay out of the global registry, so that a program can
// link both a node and etcd's own types.
package recipepb

import (
	"cmp"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
)

const header = "header etcdserverpb.ResponseHeader"

// fields has each message's fields, numbered from 1, as a name and a type.
var fields = map[string][]string{
	"v3lockpb.LockRequest":    {"name bytes", "lease int64"},
	"v3lockpb.LockResponse":   {header, "key bytes"},
	"v3lockpb.UnlockRequest":  {"key bytes"},
	"v3lockpb.UnlockResponse": {header},

	"v3electionpb.LeaderKey":        {"name bytes", "key bytes", "rev int64", "lease int64"},
	"v3electionpb.CampaignRequest":  {"name bytes", "lease int64", "value bytes"},
	"v3electionpb.CampaignResponse": {header, "leader LeaderKey"},
	"v3electionpb.ProclaimRequest":  {"leader LeaderKey", "value bytes"},
	"v3electionpb.ProclaimResponse": {header},
	"v3electionpb.LeaderRequest":    {"name bytes"},
	"v3electionpb.LeaderResponse":   {header, "kv mvccpb.KeyValue"},
	"v3electionpb.ResignRequest":    {"leader LeaderKey"},
	"v3electionpb.ResignResponse":   {header},
}

var scalars = map[string]descriptorpb.FieldDescriptorProto_Type{
	"bytes": descriptorpb.FieldDescriptorProto_TYPE_BYTES, "int64": descriptorpb.FieldDescriptorProto_TYPE_INT64,
}

var files = map[protoreflect.FullName]protoreflect.FileDescriptor{"v3lockpb": describe("v3lockpb"), "v3electionpb": describe("v3electionpb")}

func describe(pkg string) protoreflect.FileDescriptor {
	file := &descriptorpb.FileDescriptorProto{Name: new(pkg + ".proto"), Package: &pkg, Syntax: new("proto3")}
	for _, used := range []proto.Message{&pb.ResponseHeader{}, &mvccpb.KeyValue{}} {
		file.Dependency = append(file.Dependency, used.ProtoReflect().Descriptor().ParentFile().Path())
	}
	for fullName, list := range fields {
		name, ok := strings.CutPrefix(fullName, pkg+".")
		if !ok {
			continue
		}
		message := &descriptorpb.DescriptorProto{Name: &name}
		for i, text := range list {
			name, kind, _ := strings.Cut(text, " ")
			field := &descriptorpb.FieldDescriptorProto{
				Name: &name, Number: new(int32(i + 1)), Type: cmp.Or(scalars[kind], descriptorpb.FieldDescriptorProto_TYPE_MESSAGE).Enum(),
			}
			if scalars[kind] == 0 {
				field.TypeName = &kind
			}
			message.Field = append(message.Field, field)
		}
		file.MessageType = append(file.MessageType, message)
	}
	described, err := protodesc.NewFile(file, protoregistry.GlobalFiles)
	if err != nil {
		panic(err)
	}
	return described
}

// Message is any of the messages. Its methods panic on the name of a field that it does not have.
type Message struct{ proto.Message }

// New returns an empty message, by its full name.
func New(name string) Message {
	full := protoreflect.FullName(name)
	return Message{dynamicpb.NewMessage(files[full.Parent()].Messages().ByName(full.Name()))}
}

func (m Message) field(name protoreflect.Name) protoreflect.FieldDescriptor {
	return m.ProtoReflect().Descriptor().Fields().ByName(name)
}

func (m Message) get(name protoreflect.Name) protoreflect.Value {
	return m.ProtoReflect().Get(m.field(name))
}

func (m Message) set(name protoreflect.Name, value protoreflect.Value) Message {
	m.ProtoReflect().Set(m.field(name), value)
	return m
}

// Bytes reads a field.
func (m Message) Bytes(name protoreflect.Name) []byte { return m.get(name).Bytes() }

// Int reads a field.
func (m Message) Int(name protoreflect.Name) int64 { return m.get(name).Int() }

// Part reads a field that is a message, and reports whether it was there.
func (m Message) Part(name protoreflect.Name) (Message, bool) {
	part := m.get(name).Message()
	return Message{part.Interface()}, part.IsValid()
}

// WithBytes sets a field.
func (m Message) WithBytes(name protoreflect.Name, value []byte) Message {
	return m.set(name, protoreflect.ValueOfBytes(value))
}

// WithInt sets a field.
func (m Message) WithInt(name protoreflect.Name, value int64) Message {
	return m.set(name, protoreflect.ValueOfInt64(value))
}

// With sets a field that is a message.
func (m Message) With(name protoreflect.Name, part proto.Message) Message {
	return m.set(name, protoreflect.ValueOfMessage(part.ProtoReflect()))
}
