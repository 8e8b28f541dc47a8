// Package kubernetes runs Kubernetes' storage tests on its etcd3 store. It is a module of its own, so that nothing else
// has to compile Kubernetes. `lab kubernetes` starts a cluster and runs it.
package kubernetes

import (
	"context"
	"flag"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	etcdkube "go.etcd.io/etcd/client/v3/kubernetes"
	"k8s.io/apimachinery/pkg/api/apitesting"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apiserver/pkg/apis/example"
	examplev1 "k8s.io/apiserver/pkg/apis/example/v1"
	"k8s.io/apiserver/pkg/features"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/storage/value"
	"k8s.io/apiserver/pkg/util/feature"
	gates "k8s.io/component-base/featuregate/testing"
	"k8s.io/utils/clock"
)

var endpoints = flag.String("endpoints", "", "of a cluster whose keys may all be deleted")

// store is an etcd3 store, with the hooks that the tests ask for.
type store struct {
	storage.Interface
	client   *etcdkube.Client
	codec    runtime.Codec
	recorder *suite.KubernetesRecorder
	prefix   *suite.PrefixTransformer
	current  atomic.Pointer[value.Transformer]
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t *testing.T) *store {
	client, err := etcdkube.New(clientv3.Config{Endpoints: strings.Split(*endpoints, ",")})
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	_, err = client.KV.Delete(t.Context(), "", clientv3.WithPrefix())
	must(t, err)

	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, metav1.SchemeGroupVersion)
	must(t, example.AddToScheme(scheme))
	must(t, examplev1.AddToScheme(scheme))
	s := &store{
		client: client, codec: apitesting.TestCodec(serializer.NewCodecFactory(scheme), examplev1.SchemeGroupVersion),
		recorder: suite.NewKubernetesRecorder(client.Kubernetes), prefix: suite.NewPrefixTransformer([]byte("test!"), false),
	}
	client.Kubernetes = s.recorder
	s.use(s.prefix)
	compactor := etcd3.NewCompactor(client.Client, 0, clock.RealClock{}, nil)
	t.Cleanup(compactor.Stop)
	leases := etcd3.NewDefaultLeaseManagerConfig()
	leases.ReuseDurationSeconds = 1 // it is added to each TTL, which tests wait for
	var versioner storage.APIObjectVersioner
	inner := etcd3.New(client, compactor, s.codec,
		func() runtime.Object { return &example.Pod{} }, func() runtime.Object { return &example.PodList{} },
		"", "/pods", schema.GroupResource{Resource: "pods"}, s, leases, etcd3.NewDefaultDecoder(s.codec, versioner), versioner)
	t.Cleanup(inner.Close)
	s.Interface = inner
	return s
}

func (s *store) use(transformer value.Transformer) { s.current.Store(&transformer) }

func (s *store) TransformFromStorage(ctx context.Context, data []byte, c value.Context) ([]byte, bool, error) {
	return (*s.current.Load()).TransformFromStorage(ctx, data, c)
}

func (s *store) TransformToStorage(ctx context.Context, data []byte, c value.Context) ([]byte, error) {
	return (*s.current.Load()).TransformToStorage(ctx, data, c)
}

func (s *store) UpdatePrefixTransformer(modify suite.PrefixTransformerModifier) func() {
	before, changed := *s.current.Load(), *s.prefix
	s.use(modify(&changed))
	return func() { s.use(before) }
}

func (s *store) CorruptTransformer() func() {
	return s.UpdatePrefixTransformer(func(*suite.PrefixTransformer) value.Transformer {
		return etcd3.WithCorruptObjErrorHandlingTransformer(suite.NewPrefixTransformer([]byte("other!"), false))
	})
}

func (s *store) isStored(ctx context.Context, t *testing.T, key string) {
	got, err := s.client.KV.Get(ctx, key)
	must(t, err)
	if got.Count != 1 {
		t.Fatalf("%s is not stored", key)
	}
}

func (s *store) advance(ctx context.Context, t *testing.T) {
	_, err := s.client.KV.Put(ctx, "elsewhere", "")
	must(t, err)
}

// compact goes through Kubernetes' own record of compactions, and waits until the store has seen it.
func (s *store) compact(ctx context.Context, t *testing.T, version string) {
	revision, err := strconv.ParseInt(version, 10, 64)
	must(t, err)
	record, err := s.client.KV.Get(ctx, "compact_rev_key")
	must(t, err)
	var earlier int64
	for _, kv := range record.Kvs {
		earlier = kv.Version
	}
	_, _, _, err = etcd3.Compact(ctx, s.client.Client, earlier, revision)
	must(t, err)
	for s.CompactRevision() != revision {
		must(t, ctx.Err())
		time.Sleep(20 * time.Millisecond)
	}
}

func each(t *testing.T, name string, test func(context.Context, *testing.T, *store)) {
	t.Run(name, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
		t.Cleanup(cancel) // after the parallel subtests
		test(ctx, t, newStore(t))
	})
}

// Only OptionalWatchBookmarksWithCorrectResourceVersion is left out: it is for the watch cache above the store.
func TestStorage(t *testing.T) {
	if *endpoints == "" {
		t.Fatal("no -endpoints: run `lab kubernetes`")
	}
	for name, test := range map[string]func(context.Context, *testing.T, storage.Interface){
		"CreateWithTTL":                              suite.RunTestCreateWithTTL,
		"CreateWithKeyExist":                         suite.RunTestCreateWithKeyExist,
		"Get":                                        suite.RunTestGet,
		"UnconditionalDelete":                        suite.RunTestUnconditionalDelete,
		"ConditionalDelete":                          suite.RunTestConditionalDelete,
		"DeleteWithSuggestion":                       suite.RunTestDeleteWithSuggestion,
		"DeleteWithSuggestionAndConflict":            suite.RunTestDeleteWithSuggestionAndConflict,
		"DeleteWithConflict":                         suite.RunTestDeleteWithConflict,
		"DeleteWithSuggestionOfDeletedObject":        suite.RunTestDeleteWithSuggestionOfDeletedObject,
		"ValidateDeletionWithSuggestion":             suite.RunTestValidateDeletionWithSuggestion,
		"ValidateDeletionWithOnlySuggestionValid":    suite.RunTestValidateDeletionWithOnlySuggestionValid,
		"PreconditionalDeleteWithSuggestion":         suite.RunTestPreconditionalDeleteWithSuggestion,
		"PreconditionalDeleteWithOnlySuggestionPass": suite.RunTestPreconditionalDeleteWithOnlySuggestionPass,
		"GetListRecursivePrefix":                     suite.RunTestGetListRecursivePrefix,
		"GuaranteedUpdateWithTTL":                    suite.RunTestGuaranteedUpdateWithTTL,
		"GuaranteedUpdateWithConflict":               suite.RunTestGuaranteedUpdateWithConflict,
		"GuaranteedUpdateWithSuggestionAndConflict":  suite.RunTestGuaranteedUpdateWithSuggestionAndConflict,
		"ListPaging":                                 suite.RunTestListPaging,
		"NamespaceScopedList":                        suite.RunTestNamespaceScopedList,
		"Watch":                                      suite.RunTestWatch,
		"DeleteTriggerWatch":                         suite.RunTestDeleteTriggerWatch,
		"WatchFromNonZero":                           suite.RunTestWatchFromNonZero,
		"DelayedWatchDelivery":                       suite.RunTestDelayedWatchDelivery,
		"WatchContextCancel":                         suite.RunTestWatchContextCancel,
		"WatcherTimeout":                             suite.RunTestWatcherTimeout,
		"WatchDeleteEventObjectHaveLatestRV":         suite.RunTestWatchDeleteEventObjectHaveLatestRV,
		"WatchInitializationSignal":                  suite.RunTestWatchInitializationSignal,
		"ClusterScopedWatch":                         suite.RunTestClusterScopedWatch,
		"NamespaceScopedWatch":                       suite.RunTestNamespaceScopedWatch,
		"SendInitialEventsBackwardCompatibility":     suite.RunSendInitialEventsBackwardCompatibility,
		"WatchSemantics":                             suite.RunWatchSemantics,
		"WatchSemanticInitialEventsExtended":         suite.RunWatchSemanticInitialEventsExtended,
		"WatchListMatchSingle":                       suite.RunWatchListMatchSingle,
	} {
		each(t, name, func(ctx context.Context, t *testing.T, s *store) { test(ctx, t, s) })
	}
	for name, test := range map[string]func(context.Context, *testing.T, suite.InterfaceWithPrefixTransformer){
		"ListResourceVersionMatch":          suite.RunTestListResourceVersionMatch,
		"GuaranteedUpdateChecksStoredData":  suite.RunTestGuaranteedUpdateChecksStoredData,
		"TransformationFailure":             suite.RunTestTransformationFailure,
		"WatchError":                        suite.RunTestWatchError,
		"WatchErrorIsBlockingFurtherEvents": suite.RunWatchErrorIsBlockingFurtherEvents,
	} {
		each(t, name, func(ctx context.Context, t *testing.T, s *store) { test(ctx, t, s) })
	}
	each(t, "Create", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestCreate(ctx, t, s, s.isStored)
	})
	each(t, "GuaranteedUpdate", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestGuaranteedUpdate(ctx, t, s, s.isStored)
	})
	each(t, "List", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestList(ctx, t, s, s.compact, false, s.recorder)
	})
	each(t, "ConsistentList", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestConsistentList(ctx, t, s, s.advance, false, true, false)
	})
	each(t, "GetListNonRecursive", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestGetListNonRecursive(ctx, t, s.advance, s)
	})
	each(t, "ListContinuation", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListContinuation(ctx, t, s, nil)
	})
	each(t, "ListPaginationRareObject", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListPaginationRareObject(ctx, t, s, nil)
	})
	each(t, "ListContinuationWithFilter", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListContinuationWithFilter(ctx, t, s, nil)
	})
	each(t, "ListInconsistentContinuation", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListInconsistentContinuation(ctx, t, s, s.compact)
	})
	each(t, "CompactRevision", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestCompactRevision(ctx, t, s, s.advance, s.compact)
	})
	each(t, "WatchFromZero", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestWatchFromZero(ctx, t, s, s.compact)
	})
	each(t, "WatchWithUnsafeDelete", func(ctx context.Context, t *testing.T, s *store) {
		gates.SetFeatureGateDuringTest(t, feature.DefaultFeatureGate, features.AllowUnsafeMalformedObjectDeletion, true)
		suite.RunTestWatchWithUnsafeDelete(ctx, t, s)
	})
	each(t, "WatchDispatchBookmarkEvents", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestWatchDispatchBookmarkEvents(ctx, t, s, false)
	})
	each(t, "Stats", func(ctx context.Context, t *testing.T, s *store) {
		s.SetKeysFunc(func(ctx context.Context) (keys []string, err error) {
			got, err := s.client.KV.Get(ctx, "/pods/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
			if err != nil {
				return nil, err
			}
			for _, kv := range got.Kvs {
				keys = append(keys, string(kv.Key))
			}
			return keys, nil
		})
		suite.RunTestStats(ctx, t, s, s.codec, s, true)
	})
	each(t, "ProgressNotify", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunOptionalTestProgressNotify(ctx, t, s, s.advance)
	})
}
