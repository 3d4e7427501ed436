/* Read a table file into memory with libhdf5, and check it as the Python loader does. */
#ifndef COGTABLES_READER_H
#define COGTABLES_READER_H

#include <hdf5.h>
#include <stdlib.h>

#include "kernel.h"
#include "sha256.h"

typedef enum {
    COG_OK,
    COG_UNREADABLE,  /* the file is missing, or may not be read */
    COG_NOT_A_TABLE, /* it is some other file */
    COG_TOO_NEW,     /* it needs a later release */
    COG_DAMAGED,
    COG_NO_MEMORY
} cog_status;

typedef struct {
    cog_status status;
    char message[512];
} cog_error;

/* An open table. Its members are private. */
typedef struct {
    cog_table table;
    cog_isa isa;
    char checksum[65], *paths;
    cog_array arrays[COG_MAX_ARRAYS];
    size_t count;
} cog_file;

/* Why reading stopped. */
typedef struct {
    cog_status status;
    const char *cause;
} cog_fault;

#define COG_FINE ((cog_fault){COG_OK, ""})
#define COG_BROKEN(cause) ((cog_fault){COG_DAMAGED, "is damaged: " cause})

/* A copy of a root attribute that is one string of fixed length, or null. */
static inline char *cog_read_text(hid_t h5, const char *name) {
    hid_t attribute = H5Aopen(h5, name, H5P_DEFAULT);
    hid_t type = H5Aget_type(attribute), space = H5Aget_space(attribute);
    size_t size = H5Tget_size(type);
    int fixed = H5Tget_class(type) == H5T_STRING && H5Tis_variable_str(type) == 0 &&
                H5Sget_simple_extent_npoints(space) == 1 && size < (1u << 20);
    char *text = fixed ? (char *)calloc(size + 1, 1) : NULL;
    if (text && H5Aread(attribute, type, text) < 0) {
        free(text);
        text = NULL;
    }
    H5Sclose(space), H5Tclose(type), H5Aclose(attribute);
    return text;
}

static inline cog_fault cog_check_format(hid_t h5) {
    char *format = cog_read_text(h5, "format");
    int is_table = format && strcmp(format, "cogtables table") == 0;
    free(format);
    if (!is_table)
        return (cog_fault){COG_NOT_A_TABLE, "is an HDF5 file, but not a cogtables table"};
    long long version = 0;
    hid_t attribute = H5Aopen(h5, "format_version", H5P_DEFAULT), space = H5Aget_space(attribute);
    if (H5Sget_simple_extent_npoints(space) == 1) H5Aread(attribute, H5T_NATIVE_LLONG, &version);
    H5Sclose(space), H5Aclose(attribute);
    if (version > COG_FORMAT_VERSION)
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
    if (!(array->data = data)) return (cog_fault){COG_NO_MEMORY, "does not fit in memory"};
    hid_t native = single ? H5T_NATIVE_FLOAT : H5T_NATIVE_DOUBLE;
    int read = H5Dread(dataset, native, H5S_ALL, H5S_ALL, H5P_DEFAULT, data) >= 0;
    return read ? COG_FINE : COG_BROKEN("an array cannot be read");
}

static inline cog_fault cog_read_arrays(hid_t h5, cog_file *file) {
    hsize_t size = 0;
    H5Fget_filesize(h5, &size);
    double room = fmin((double)size, 8e9);
    if (!(file->paths = cog_read_text(h5, "arrays"))) return COG_BROKEN("it lists no arrays");
    for (char *path = file->paths, *next; path; path = next) {
        if ((next = strchr(path, '\n'))) *next++ = '\0';
        if (file->count == COG_MAX_ARRAYS) return COG_BROKEN("it lists too many arrays");
        if (!cog_is_local(h5, path)) return COG_BROKEN("an array is missing, or behind a link");
        cog_array *array = &file->arrays[file->count++];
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

static inline void cog_hash_content(cog_file *file, const char *chart, const char *noise) {
    cog_sha256 hash;
    cog_sha256_start(&hash);
    const char *identity[] = {"chart", chart, "noise", noise};
    for (int i = 0; i < 4; i++) cog_hash_text(&hash, identity[i]);
    for (const cog_array *array = file->arrays; array < file->arrays + file->count; array++) {
        char shape[24 * COG_MAX_RANK], *end = shape;
        size_t bytes = array->itemsize;
        for (size_t i = 0; i < array->rank; bytes *= array->shape[i++])
            end += snprintf(end, 24, i ? ",%zu" : "%zu", array->shape[i]);
        cog_hash_text(&hash, array->path);
        cog_hash_text(&hash, array->itemsize == sizeof(float) ? "<f4" : "<f8");
        cog_hash_text(&hash, shape);
        cog_sha256_add(&hash, array->data, bytes);
    }
    cog_sha256_finish(&hash, file->checksum);
}

static inline cog_fault cog_check_content(hid_t h5, cog_file *file) {
    char *chart = cog_read_text(h5, "chart"), *noise = cog_read_text(h5, "noise");
    char *checksum = cog_read_text(h5, "checksum");
    cog_fault fault = COG_BROKEN("it lacks its chart, noise or checksum");
    if (chart && noise && checksum) {
        cog_hash_content(file, chart, noise);
        if (strcmp(checksum, file->checksum) != 0)
            fault = COG_BROKEN("its checksum does not match");
        else if (cog_assemble(&file->table, chart, (cog_arrays){file->arrays, file->count}))
            fault = COG_FINE;
        else fault = COG_BROKEN("its arrays do not fit its chart");
    }
    free(chart), free(noise), free(checksum);
    return fault;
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

static inline cog_fault cog_read(const char *path, cog_file *file) {
    cog_fault fault = cog_check_signature(path);
    if (fault.status != COG_OK) return fault;
    H5E_BEGIN_TRY { /* HDF5 would print its own account of every failure */
        hid_t access = H5Pcreate(H5P_FILE_ACCESS);
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && H5_VERS_MINOR == 10)
        H5Pset_file_locking(access, 0, 1); /* locks fail on many shared file systems */
#endif
        hid_t h5 = H5Fopen(path, H5F_ACC_RDONLY, access);
        fault = h5 < 0 ? COG_BROKEN("HDF5 cannot open it; is it cut short?") : cog_check_format(h5);
        if (fault.status == COG_OK) fault = cog_read_arrays(h5, file);
        if (fault.status == COG_OK) fault = cog_check_content(h5, file);
        H5Fclose(h5), H5Pclose(access);
    }
    H5E_END_TRY;
    return fault;
}

#endif
