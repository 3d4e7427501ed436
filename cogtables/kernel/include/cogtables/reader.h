/* Read a table or a response into memory with libhdf5, and check it as the Python loader does. */
#ifndef COGTABLES_READER_H
#define COGTABLES_READER_H

#include <hdf5.h>
#include <stdlib.h>

#include "arithmetic.h"
#include "sha256.h"
#include "table.h"

typedef enum {
    COG_OK,
    COG_UNREADABLE,  /* the file is missing, or may not be read */
    COG_NOT_A_TABLE, /* it is not the kind of file that was asked for */
    COG_TOO_NEW,     /* it needs a later release */
    COG_DAMAGED,
    COG_NO_MEMORY,
    COG_UNSAFE_MATH /* the compiler's flags would give wrong values */
} cog_status;

typedef struct {
    cog_status status;
    char message[512];
} cog_error;

enum { COG_MAX_IDENTITY = 2 };

/* A kind of file. */
typedef struct {
    const char *format;                     /* its attribute of that name */
    int version;                            /* the newest that these headers read */
    const char *identity[COG_MAX_IDENTITY]; /* the attributes under the checksum, sorted, or null */
    const char *foreign;                    /* what to say of any other HDF5 file */
} cog_kind;

/* A file's content. `identity` has the texts of the attributes that its kind names. */
typedef struct {
    char checksum[65], *paths, *identity[COG_MAX_IDENTITY];
    cog_array arrays[COG_MAX_ARRAYS];
    size_t count;
} cog_document;

/* Why reading stopped. */
typedef struct {
    cog_status status;
    const char *cause;
} cog_fault;

#define COG_FINE ((cog_fault){COG_OK, ""})
#define COG_BROKEN(cause) ((cog_fault){COG_DAMAGED, "is damaged: " cause})
#define COG_TOO_LARGE ((cog_fault){COG_NO_MEMORY, "does not fit in memory"})

/* Whether each first byte of a character is followed by as many others as it announces. */
static inline int cog_is_utf8(const char *text) {
    for (const unsigned char *at = (const unsigned char *)text; *at;) {
        unsigned first = *at++;
        if (first < 0x80) continue;
        if (first < 0xc2 || first > 0xf4) return 0;
        for (int more = 1 + (first >= 0xe0) + (first >= 0xf0); more; more--)
            if ((*at++ & 0xc0) != 0x80) return 0;
    }
    return 1;
}

/* A copy of a root attribute that is one string of fixed length, or null. */
static inline char *cog_read_text(hid_t h5, const char *name) {
    hid_t attribute = H5Aopen(h5, name, H5P_DEFAULT);
    hid_t type = H5Aget_type(attribute), space = H5Aget_space(attribute);
    size_t size = H5Tget_size(type);
    int fixed = H5Tget_class(type) == H5T_STRING && H5Tis_variable_str(type) == 0 &&
                H5Sget_simple_extent_npoints(space) == 1 && size < (1u << 20);
    char *text = fixed ? (char *)calloc(size + 1, 1) : NULL;
    if (text && (H5Aread(attribute, type, text) < 0 || !cog_is_utf8(text))) {
        free(text);
        text = NULL;
    }
    H5Sclose(space), H5Tclose(type), H5Aclose(attribute);
    return text;
}

static inline cog_fault cog_check_format(hid_t h5, const cog_kind *kind) {
    char *format = cog_read_text(h5, "format");
    int is_of_kind = format && strcmp(format, kind->format) == 0;
    free(format);
    if (!is_of_kind) return (cog_fault){COG_NOT_A_TABLE, kind->foreign};
    long long version = 0;
    hid_t attribute = H5Aopen(h5, "format_version", H5P_DEFAULT), space = H5Aget_space(attribute);
    hid_t type = H5Aget_type(attribute);
    if (H5Tget_class(type) == H5T_INTEGER && H5Sget_simple_extent_npoints(space) == 1)
        H5Aread(attribute, H5T_NATIVE_LLONG, &version);
    H5Sclose(space), H5Tclose(type), H5Aclose(attribute);
    if (version > kind->version)
        return (cog_fault){COG_TOO_NEW, "has a newer format version: upgrade cogtables"};
    return version < 1 ? COG_BROKEN("its format_version is not a positive integer") : COG_FINE;
}

/* Whether every part of a path is a hard link. Any other could lead into another file. */
static inline int cog_is_local(hid_t h5, char *path) {
    for (char *end = path;; end++) {
        char next = *end;
        if (next != '/' && next != '\0') continue;
        H5L_info_t link;
        *end = '\0';
        int hard = H5Lget_info(h5, path, &link, H5P_DEFAULT) >= 0 && link.type == H5L_TYPE_HARD;
        *end = next;
        if (!hard || !next) return hard;
    }
}

/* Whether a dataset is stored in the file itself, with no filter that would load a plug-in,
 * in chunks of at most `room` numbers. */
static inline int cog_is_stored_plainly(hid_t dataset, double room) {
    hid_t storage = H5Dget_create_plist(dataset);
    H5D_layout_t layout = H5Pget_layout(storage);
    int filters = H5Pget_nfilters(storage);
    int plain =
        layout >= 0 && layout != H5D_VIRTUAL && H5Pget_external_count(storage) == 0 &&
        (filters == 0 || (filters == 1 && H5Pget_filter2(storage, 0, NULL, NULL, NULL, 0, NULL,
                                                         NULL) == H5Z_FILTER_FLETCHER32));
    hsize_t chunk[H5S_MAX_RANK];
    int rank = layout == H5D_CHUNKED ? H5Pget_chunk(storage, H5S_MAX_RANK, chunk) : 0;
    for (int i = 0; i < rank; i++) room /= (double)chunk[i];
    H5Pclose(storage);
    return plain && room >= 1;
}

/* `room` is the number of bytes that the file can still account for. */
static inline cog_fault cog_read_array(hid_t dataset, cog_array *array, double *room, double size) {
    hid_t type = H5Dget_type(dataset), space = H5Dget_space(dataset);
    int single = H5Tequal(type, H5T_IEEE_F32LE) > 0,
        real = single || H5Tequal(type, H5T_IEEE_F64LE) > 0;
    hsize_t shape[H5S_MAX_RANK];
    int rank = H5Sget_simple_extent_dims(space, shape, NULL);
    H5Sclose(space), H5Tclose(type);
    if (!real || rank < 1 || rank > COG_MAX_RANK) return COG_BROKEN("an array is not of floats");
    array->itemsize = single ? sizeof(float) : sizeof(double);
    array->rank = (size_t)rank;
    double bytes = (double)array->itemsize;
    for (int i = 0; i < rank; i++) bytes *= (double)(array->shape[i] = (size_t)shape[i]);
    if ((*room -= bytes) < 0) return COG_BROKEN("it claims more data than it holds");
    if (!cog_is_stored_plainly(dataset, size / (double)array->itemsize))
        return COG_BROKEN("an array is filtered, or stored in another file");
    void *data = malloc((size_t)bytes + 1);
    if (!(array->data = data)) return COG_TOO_LARGE;
    hid_t native = single ? H5T_NATIVE_FLOAT : H5T_NATIVE_DOUBLE;
    int read = H5Dread(dataset, native, H5S_ALL, H5S_ALL, H5P_DEFAULT, data) >= 0;
    return read ? COG_FINE : COG_BROKEN("an array cannot be read");
}

static inline cog_fault cog_read_arrays(hid_t h5, cog_document *document) {
    hsize_t size = 0;
    H5Fget_filesize(h5, &size);
    double room = fmin((double)size, 8e9);
    if (!(document->paths = cog_read_text(h5, "arrays"))) return COG_BROKEN("it lists no arrays");
    for (char *path = document->paths, *next; path; path = next) {
        if ((next = strchr(path, '\n'))) *next++ = '\0';
        if (document->count == COG_MAX_ARRAYS) return COG_BROKEN("it lists too many arrays");
        if (!cog_is_local(h5, path)) return COG_BROKEN("an array is missing, or behind a link");
        cog_array *array = &document->arrays[document->count++];
        array->path = path;
        hid_t dataset = H5Dopen2(h5, path, H5P_DEFAULT);
        cog_fault fault = cog_read_array(dataset, array, &room, (double)size);
        H5Dclose(dataset);
        if (fault.status != COG_OK) return fault;
    }
    return COG_FINE;
}

static inline void cog_hash_text(cog_sha256 *hash, const char *text) {
    cog_sha256_add(hash, text, strlen(text) + 1);
}

static inline void cog_hash_content(cog_document *document, const cog_kind *kind) {
    cog_sha256 hash;
    cog_sha256_start(&hash);
    for (int i = 0; i < COG_MAX_IDENTITY && kind->identity[i]; i++) {
        cog_hash_text(&hash, kind->identity[i]);
        cog_hash_text(&hash, document->identity[i]);
    }
    for (const cog_array *array = document->arrays; array < document->arrays + document->count;
         array++) {
        char shape[24 * COG_MAX_RANK], *end = shape;
        size_t bytes = array->itemsize;
        for (size_t i = 0; i < array->rank; bytes *= array->shape[i++])
            end += snprintf(end, 24, i ? ",%zu" : "%zu", array->shape[i]);
        cog_hash_text(&hash, array->path);
        cog_hash_text(&hash, array->itemsize == sizeof(float) ? "<f4" : "<f8");
        cog_hash_text(&hash, shape);
        cog_sha256_add(&hash, array->data, bytes);
    }
    cog_sha256_finish(&hash, document->checksum);
}

/* The description is optional and outside the checksum. A user may have rewritten it with h5py,
 * whose strings have no fixed length. */
static inline int cog_description_is_text(hid_t h5) {
    if (H5Aexists(h5, "description") == 0) return 1;
    hid_t attribute = H5Aopen(h5, "description", H5P_DEFAULT);
    hid_t type = H5Aget_type(attribute), space = H5Aget_space(attribute);
    int is_text = H5Tget_class(type) == H5T_STRING && H5Sget_simple_extent_npoints(space) == 1;
    H5Sclose(space), H5Tclose(type), H5Aclose(attribute);
    return is_text;
}

static inline cog_fault cog_check_content(hid_t h5, const cog_kind *kind, cog_document *document) {
    if (!cog_description_is_text(h5)) return COG_BROKEN("its description is not text");
    for (int i = 0; i < COG_MAX_IDENTITY && kind->identity[i]; i++)
        if (!(document->identity[i] = cog_read_text(h5, kind->identity[i])))
            return COG_BROKEN("an attribute is missing, or is not text");
    cog_hash_content(document, kind);
    char *checksum = cog_read_text(h5, "checksum");
    int matches = checksum && strcmp(checksum, document->checksum) == 0;
    free(checksum);
    return matches ? COG_FINE : COG_BROKEN("its checksum does not match");
}

static inline cog_fault cog_check_signature(const char *path) {
    char start[24] = {0};
    FILE *stream = path ? fopen(path, "rb") : NULL;
    if (!stream) return (cog_fault){COG_UNREADABLE, "is missing, or may not be read"};
    size_t size = fread(start, 1, sizeof start - 1, stream);
    fclose(stream);
    if (strcmp(start, "version https://git-lfs") == 0)
        return (cog_fault){COG_NOT_A_TABLE, "is a Git LFS pointer: run 'git lfs pull'"};
    if (size < 8 || memcmp(start, "\211HDF\r\n\032\n", 8) != 0)
        return (cog_fault){COG_NOT_A_TABLE, "is not an HDF5 file"};
    return COG_FINE;
}

/* HDF5 shares one handle among all who open a file through one driver, and refuses those whose
 * settings differ. The stdio driver keeps this handle apart from any that the program has. */
static inline hid_t cog_open_hdf5(const char *path) {
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_fapl_stdio(access);
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && H5_VERS_MINOR == 10)
    H5Pset_file_locking(access, 0, 1); /* locks fail on many shared file systems */
#endif
    hid_t h5 = H5Fopen(path, H5F_ACC_RDONLY, access);
    H5Pclose(access);
    /* A file that the program has open for writing can be read only by sharing its handle. */
    return h5 < 0 ? H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT) : h5;
}

/* Fill a zeroed document, which must be freed even after a fault. */
static inline cog_fault cog_read(const char *path, const cog_kind *kind, cog_document *document) {
    if (!cog_arithmetic_is_sound())
        return (cog_fault){COG_UNSAFE_MATH, "cannot be used by code that was compiled with unsafe "
                                            "floating-point flags: add -fno-fast-math"};
    cog_fault fault = cog_check_signature(path);
    if (fault.status != COG_OK) return fault;
    H5E_BEGIN_TRY { /* HDF5 would print its own account of every failure */
        hid_t h5 = cog_open_hdf5(path);
        if (h5 < 0) fault = COG_BROKEN("HDF5 cannot open it; is it cut short?");
        if (fault.status == COG_OK) fault = cog_check_format(h5, kind);
        if (fault.status == COG_OK) fault = cog_read_arrays(h5, document);
        if (fault.status == COG_OK) fault = cog_check_content(h5, kind, document);
        H5Fclose(h5);
    }
    H5E_END_TRY;
    return fault;
}

static inline void cog_free_document(cog_document *document) {
    for (size_t i = 0; i < document->count; i++) free((void *)document->arrays[i].data);
    for (int i = 0; i < COG_MAX_IDENTITY; i++) free(document->identity[i]);
    free(document->paths);
}

/* Describe a fault in `error`, unless that is null. Returns whether all is well. */
static inline int cog_report(cog_fault fault, const char *path, cog_error *error) {
    if (error) {
        error->status = fault.status;
        error->message[0] = '\0';
        if (fault.status != COG_OK)
            snprintf(error->message, sizeof error->message, "%.380s %s", path ? path : "null",
                     fault.cause);
    }
    return fault.status == COG_OK;
}

#endif
